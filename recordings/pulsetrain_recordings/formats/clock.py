"""Fitting one steady clock to time stamps that are rounded, late or shared.

A row's lag is its stamp less its number times the period. Rounding and a host's delays raise the lag for a while,
and it comes back to its floor. A loss of samples raises the floor for good. So a gap is a lasting rise, and one
larger than the stamps' noise. That noise is measured on the falls of the lag, which no loss can cause.

Times are in any one unit.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsetrain_recordings.formats import lost_packets

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

_BASELINE = 200  # stamps; spans a burst, yet seldom a gap
_NEAR = 8  # stamps
_LASTING_ROWS = 4000  # a host catches up within these
_PIECES = 12


class Fit(NamedTuple):
    period: float
    doubt: float  # as a share of the period
    rows: Ints  # those that follow a gap
    lost: Floats  # how long each gap lasts
    noise: float  # how far the length of a gap may be off
    jitter: float  # how far a stamp may fall back
    stamp_rows: int  # the usual number of rows to a stamp
    packet: int  # that number if it never varies, else 1
    wander: float  # how far a stretch's own period lies from `period`, as a share, beyond its noise


class _Stamps(NamedTuple):
    """One for each run of rows that were stamped together. The last of them waited least."""

    first: Ints
    last: Ints
    time: Floats

    @property
    def sizes(self) -> Ints:
        return self.last - self.first + 1

    def merged(self, together: Mask, breaks: Ints) -> "_Stamps":
        apart = ~together | np.isin(self.first[1:], breaks)
        return _Stamps(self.first[np.r_[True, apart]], self.last[np.r_[apart, True]], self.time[np.r_[apart, True]])

    def slope(self, span: int) -> float:
        """Over `span` stamps: the middle of the densest third, which gaps and stalls leave alone."""
        span = max(min(span, len(self.time) // 8), 1)
        slopes = np.sort((self.time[span:] - self.time[:-span]) / (self.last[span:] - self.last[:-span]))
        third = len(slopes) // 3
        return float(slopes[np.argmin(slopes[third:] - slopes[: len(slopes) - third]) + third // 2])


def fit(times: Floats, breaks: Ints, expected: float = 0.0, grain: float = 0.0) -> Fit | None:
    """None if the times do not rise. A gap lies before each row of `breaks`, however short. NaN is no stamp.

    `expected` is the period that the file states, and `grain` a step below which the times cannot go.
    """
    stamps = _stamps(times, breaks)
    if stamps is None or (period := _first_period(stamps, expected, grain)) <= 0:
        return None
    known = np.isin(stamps.first[1:], breaks)
    if not known.any() and (by_beat := _fit_packets(stamps, period)):
        return by_beat
    reach = max(round(_LASTING_ROWS / np.mean(np.diff(stamps.last))), 4 * _NEAR)
    lost, last = np.zeros(len(known)), stamps.last.astype(np.float64)
    for attempt in range(3):
        lag = stamps.time - period * stamps.last
        jitter = _fall(np.diff(lag))
        noise = _floor_noise(lag - np.r_[0, np.cumsum(lost)]) if attempt and jitter > period / 2 else jitter
        lost = _lasting_rises(stamps, lag, period, reach, noise, jitter, known)
        falls = _least_ahead(lag[::-1], reach)[::-1][:-1] - lag[1:] > 1.5 * period + jitter  # as if a clock were reset
        # Where rounding grows coarser along the file, it is the middle of a run that keeps to the clock.
        stretch, middle = np.r_[0, np.cumsum((lost > 0) | falls)], (last + stamps.first) / 2
        doubt, period = min(_regress(rows, stamps.time, period, stretch) for rows in (last, middle))
        if period <= 0:
            return None
    usual = np.median(stamps.sizes[1:])
    packet = int(usual) if np.mean(stamps.sizes[1:] == usual) > 0.95 else 1
    return Fit(
        period,
        doubt,
        stamps.first[1:][lost > 0],
        lost[lost > 0],
        noise,
        jitter,
        int(usual),
        packet,
        _wander(stamps, lost, period),
    )


def _fit_packets(stamps: _Stamps, period: float) -> Fit | None:
    packet, jitter = int(np.gcd.reduce(stamps.sizes[1:])), _fall(np.diff(stamps.time - period * stamps.last))
    if packet == 1 or jitter < period / 2:
        return None
    if (lost := lost_packets.count(stamps.time, (stamps.last - stamps.last[0]) / packet)) is None:
        return None
    rows = stamps.last + packet * np.r_[0, np.cumsum(lost)]
    doubt, period = _regress(rows, stamps.time, period, np.zeros(len(rows), np.int64))
    after = np.flatnonzero(lost)
    return Fit(period, doubt, stamps.first[after + 1], lost[after] * packet * period, 0.0, jitter, packet, packet, 0.0)


def _stamps(times: Floats, breaks: Ints) -> _Stamps | None:
    rows = np.flatnonzero(~np.isnan(times))
    if len(rows) < 2:
        return None
    stamps = _Stamps(rows, rows, times[rows]).merged(np.diff(times[rows]) == 0, breaks)
    if len(stamps.time) > _NEAR:
        # Rows that arrive in a burst are stamped microseconds apart. Long bursts are known by coming regularly.
        steps = np.diff(stamps.time) / (stamps.first[1:] - stamps.last[:-1])
        rough, longer = stamps.slope(_BASELINE), stamps.slope(10 * _BASELINE)
        bursts = np.diff(np.flatnonzero(steps > longer))
        if longer > 20 * rough and len(bursts) > 3 and np.median(np.abs(bursts / np.median(bursts) - 1)) < 0.1:
            rough = longer
        stamps = stamps.merged(np.abs(steps) < rough / 4, breaks)
    sizes = stamps.sizes
    if len(sizes) > 1 and sizes[-1] < sizes[-4 * _NEAR : -1].max():  # the file ended before this run did
        stamps = _Stamps(stamps.first[:-1], stamps.last[:-1], stamps.time[:-1])
    return stamps if len(stamps.time) > 1 else None


def _first_period(stamps: _Stamps, expected: float, grain: float) -> float:
    """The usual step if the longer ones are multiples of it, as lost rows make them. Else the long-run slope."""
    steps, rows = np.diff(stamps.time), np.diff(stamps.last)
    slopes = steps / rows
    usual = float(np.quantile(slopes, 0.4, method="lower"))
    single = np.abs(slopes - usual) < 0.55 * usual
    if usual <= 0 or np.mean(slopes < 0.45 * usual) > 0.002:
        return stamps.slope(_BASELINE)
    period = float(steps[single].sum() / rows[single].sum())
    multiples = slopes[slopes > 1.55 * usual] / period
    if len(multiples) > 0.005 * len(steps) and np.mean(np.abs(multiples - np.rint(multiples)) < 0.3) < 0.8:
        return stamps.slope(_BASELINE)
    # Steps of one tick and two may be a coarse clock: at 800 Hz, whole milliseconds step by 1, 1, 1, 2.
    doubles, shared = np.rint(slopes / period) == 2, np.median(stamps.sizes) > 1
    if doubles.sum() < 3 or abs(period - expected) < 1e-4 * period or not (shared or usual == grain or _is_tick(usual)):
        return period
    steady = slopes < 2.5 * period
    slower = float(steps[steady].sum() / rows[steady].sum())
    even = np.ptp(np.cumsum((steps - slower * rows)[steady])) < np.median(steps) * max(
        1.1, 0.6 * np.sqrt(doubles.sum())
    )
    coarse = even and doubles.mean() > 0.15 if shared else even or doubles.mean() > 0.015
    return slower if coarse or (even and abs(slower - expected) < abs(period - expected) / 4) else period


def _is_tick(step: float) -> bool:
    """Whether a step is a power of ten, and so perhaps the least that the stamps can show."""
    return bool(abs(np.log10(step) - np.rint(np.log10(step))) < 1e-3)


def _fall(steps: Floats) -> float:
    """Twice the depth of the deepest falls but a few."""
    rank = min(max(3, len(steps) // 2000), len(steps) // 8)
    return max(-2 * float(np.partition(steps, rank)[rank]), 0.0)


def _floor_noise(lag: Floats) -> float:
    size = min(max(len(lag) // 32, 1), 32)
    return _fall(np.diff(lag[: len(lag) // size * size].reshape(-1, size).min(axis=1)))


def _least_ahead(values: Floats, reach: int) -> Floats:
    """The least of each value and the `reach` - 1 after it."""
    least, covered = values.copy(), 1
    while covered < min(reach, len(values)):
        shift = min(covered, reach - covered)
        least[:-shift] = np.minimum(least[:-shift], least[shift:])
        covered += shift
    return least


def _lasting_rises(
    stamps: _Stamps, lag: Floats, period: float, reach: int, noise: float, jitter: float, known: Mask
) -> Floats:
    """The time lost after each stamp but the last."""
    floor, sizes, steps = _least_ahead(lag, reach), stamps.sizes, np.diff(stamps.time)
    rises = floor[1:] - lag[:-1]
    # Where a run of rows ends is known only to a row.
    least = period / 2 + min(noise, jitter) / 4 + period * (np.maximum(sizes[1:], sizes[:-1]) > 1)
    # Near the end there is no telling a gap from a delay as long as those that the host made up for.
    delays = np.diff(np.flatnonzero(np.r_[True, lag - floor <= period / 2 + noise / 4, True]))
    if (longest := int(delays.max()) - 1) > 0:
        least[-2 * longest :] += 1.5 * float((lag - floor).max())
    found = rises > least
    tick = float(steps[steps > 0].min(initial=np.inf))
    if tick < period * 0.9999 < 2 * tick and _is_tick(tick):
        found &= steps > 2.5 * tick
    after = np.flatnonzero(found | known)
    # A rise that comes in stages, through late stamps or a run that the gap cut short, is one gap.
    cut_short = period * np.maximum(
        np.maximum(sizes[np.maximum(after - 1, 0)], np.quantile(sizes, 0.98)) - sizes[after + 1], 0
    )
    apart = np.diff(after)
    stage = (apart <= _NEAR) & (rises[after[:-1]] < (jitter + (cut_short + 2 * period * (cut_short > 0)))[:-1])
    after = after[~np.r_[stage, False][: len(after)] | known[after]]
    # So is a delay that the host was still making up for when the rows were lost.
    begins, ends = after[:-1] + 1, after[1:]
    fall = lag[begins] - lag[ends]
    falling = (fall > period + jitter) & (lag[np.maximum(ends - 2, begins)] - lag[ends] > period / 4)
    falling &= rises[after[:-1]] < 4 * fall
    after = after[~np.r_[falling & (ends - begins < reach), False][: len(after)] | known[after]]
    lost = np.zeros(len(rises))
    if jitter < period / 2:
        # One early stamp is no gap either.
        before = np.minimum(lag[np.maximum(after - 1, 0)], lag[np.maximum(after - 2, 0)])
        shortened = sizes[after] < sizes[np.maximum(after - 1, 0)]
        lost[after] = floor[after + 1] - np.where(shortened, before, np.maximum(lag[after], before))
    else:
        edges = np.r_[0, after + 1, len(lag)].tolist()
        for begin, at, end in zip(edges, edges[1:], edges[2:], strict=False):
            earlier, later = lag[max(at - reach, begin) : at], lag[at : min(at + reach, end)]
            lost[at - 1] = _level(later) - _level(earlier)
            if min(len(earlier), len(later)) < 4 * _NEAR and lost[at - 1] < 1.5 * noise:
                lost[at - 1] = 0  # too few stamps to show a floor
        if len(sizes) > _NEAR and np.ptp(sizes[1:]) == 0 and sizes[1] > 1:
            lost[lost < sizes[1] * period / 2] = 0  # packets are lost whole
    return np.where(known, np.maximum(lost, period), np.where(lost > period / 2 + max(noise / 2, jitter / 8), lost, 0))


def _level(lag: Floats) -> float:
    return float(np.partition(lag, len(lag) // 8)[len(lag) // 8])


def _regress(numbers: Floats, times: Floats, period: float, stretch: Ints) -> tuple[float, float]:
    """The period's doubt and the period, by least squares within each unbroken stretch."""
    lag = times - period * numbers
    kept = np.ones(len(lag))
    for _ in range(3):
        counts = np.maximum(np.bincount(stretch, kept), 1)
        rows, lags = (values - (np.bincount(stretch, kept * values) / counts)[stretch] for values in (numbers, lag))
        if not (spread := float(kept @ rows**2)):
            return 0.0, period
        slope = float(kept @ (rows * lags)) / spread
        errors = lags - slope * rows
        weights, kept = kept, 1.0 * (np.abs(errors) <= 3 * np.quantile(np.abs(errors), 0.8) + 1e-3 * period)
    # Errors that last count for more than errors that come and go, so they are also summed by pieces.
    terms, pieces = weights * rows * errors, min(_PIECES, len(lag))
    by_piece = np.array([piece.sum() for piece in np.array_split(terms, pieces)])
    doubt = 4 * max(float(np.linalg.norm(terms)), float(np.linalg.norm(by_piece))) / spread
    period += slope
    return doubt / abs(period or 1), period


def _wander(stamps: _Stamps, lost: Floats, period: float) -> float:
    if len(stamps.time) < _PIECES * 4 * _NEAR or period <= 0:
        return 0.0
    lag = stamps.time - period * stamps.last - np.r_[0, np.cumsum(lost)]
    floors = np.array([_level(piece) for piece in np.array_split(lag, _PIECES)])
    rows = np.array([piece.mean() for piece in np.array_split(stamps.last, _PIECES)])
    drifts = (np.abs(np.diff(floors)) - _fall(np.diff(lag))) / np.diff(rows) / period
    return max(float(np.sort(drifts)[-2]), 0.0)  # one step alone is a clock that was set
