"""From a table's rows to evenly spaced samples. Time that was lost becomes a gap of the right length."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats.clock import Fit, Floats, Ints, fit
from pulsetrain_recordings.formats.rates import simplest
from pulsetrain_recordings.formats.request import Request, UnknownRateError
from pulsetrain_recordings.recording import Gap
from pulsetrain_recordings.samples import BLOCK, Samples, check_gaps, missing, release

_LIKELY_HZ = (20, 20_000)  # spans a factor of 1,000, so exactly one unit of time fits
_UNITS = {1.0: "s", 1e-3: "ms", 1e-6: "µs", 1e-9: "ns", 86_400.0: "days"}
_RATE_TOLERANCE = 0.02
_MOST_WANDER = 0.15
_REMARKED_DOUBT, _MOST_DOUBT = 0.005, 0.05
_LONGEST_JUMP_S = 7 * 86_400
_OVERLAP_ROWS = BLOCK // 16
_JITTER_ROWS = 8
_LATEST = 1e30


class TimeScale(NamedTuple):
    unit_s: float | None  # None if the column does not say
    wraps_at: float = 0
    counts: bool = False  # it numbers the rows, and so gives no rate


class Laid(NamedTuple):
    mv: Samples
    fs: float
    gaps: tuple[Gap, ...]


class _Timing(NamedTuple):
    rows: Ints  # those that follow a gap
    skipped: Floats  # the samples missing before each
    fs: float | None = None
    doubt: float = 0.0


_UNTIMED = _Timing(np.zeros(0, np.int64), np.zeros(0))


def is_rising(numbers: Floats) -> bool:
    """Whether numbers could be times, which may repeat or jitter."""
    if len(numbers) < 4 or not (np.abs(numbers) < _LATEST).all() or numbers[-1] <= numbers[0]:
        return False
    steps = np.diff(numbers)
    if (steps < 0).any():
        return bool(len(numbers) > 100 and np.corrcoef(numbers - numbers[0], np.arange(len(numbers)))[0, 1] > 0.999)
    return bool(np.mean(steps > 0) > 0.3 or np.sum(steps > 0) > 3 or since_1970(numbers[0]))


def since_1970(number: float, unit_s: float | None = None) -> float | None:
    """In seconds, if the number looks like a time of this century."""
    units = [unit_s] if unit_s else (1.0, 1e-3, 1e-6, 1e-9)
    return next((number * unit for unit in units if 9.5e8 < number * unit < 4.1e9), None)


def lay_out(
    table: Floats,
    lead_off: list[int],
    scale: TimeScale | None,
    stated_fs: float | None,
    request: Request,
    divisor: float,
    zero: float = 0,
) -> Laid:
    """`table` has a column of values, and one of times if there is a `scale`.

    `lead_off` has a row once for each sample that is missing before it, or for being itself empty.
    """
    timing = _UNTIMED
    if scale and len(table) > 1:
        left_out = Counter(row for row in lead_off if row < len(table) and not np.isnan(table[row, 0]))
        timing = _read_times(table[:, 1], scale, request.fs or stated_fs, left_out, request)
    rows, skipped, measured, doubt = timing
    if stated_fs and measured and not request.fs and abs(measured / stated_fs - 1) > _RATE_TOLERANCE + doubt:
        raise InputError(f"the file says {stated_fs:g} Hz, but its times give {measured:g} Hz; pass --fs HZ")
    if scale and not (stated_fs or request.fs):
        if not measured:
            raise UnknownRateError("the times are too coarse, or only count, and give no sampling rate; pass --fs HZ")
        if doubt > _REMARKED_DOUBT:
            request.notice(f"the times give the rate only to within {doubt:.1%}; pass --fs HZ if you know it")
    fs = request.rate(stated_fs or measured)
    if len(skipped) and skipped.max() > _LONGEST_JUMP_S * fs:
        raise InputError(f"the time jumps by more than 7 days at sample {rows[skipped.argmax()] + 1:,}")
    shifts = np.r_[0, np.cumsum(skipped.astype(np.int64))]

    def places(numbers: Ints) -> Ints:
        return np.asarray(numbers + shifts[np.searchsorted(rows, numbers, "right")])

    length = request.length(len(table) + int(shifts[-1]), fs)
    check_gaps(length, len(table))
    mv = missing(length)
    for first in range(0, len(table), BLOCK):
        with np.errstate(over="ignore"):
            values = (table[first : first + BLOCK, 0] - zero) / divisor
        at = places(np.arange(first, first + len(values)))
        mv[at[at < len(mv)]] = np.where(np.isinf(values), np.nan, values)[at < len(mv)]
        release(table)
        release(mv)
    marked = np.unique(np.array(lead_off, np.int64))
    before, after = places(marked - 1) + 1, places(marked) + 1
    gaps = [Gap(first, end - first, "lead-off") for first, end in zip(before.tolist(), after.tolist(), strict=True)]
    return Laid(mv, fs, _joined(gaps))


def _joined(gaps: list[Gap]) -> tuple[Gap, ...]:
    joined: list[Gap] = []
    for gap in gaps:
        if joined and joined[-1].first + joined[-1].count >= gap.first:
            first = joined.pop().first
            gap = Gap(first, gap.first + gap.count - first, gap.cause)
        joined.append(gap)
    return tuple(joined)


def _read_times(
    times: Floats, scale: TimeScale, known_fs: float | None, left_out: Counter[int], request: Request
) -> _Timing:
    expected = 1 / (known_fs * scale.unit_s) if known_fs and scale.unit_s else float(scale.counts)
    fits = list(_fits(times, scale, np.array(sorted(left_out), np.int64), expected))
    if not fits:
        return _UNTIMED
    weights = np.array([rows for rows, _ in fits]) / sum(rows for rows, _ in fits)
    periods, doubts = np.array([(each.period, each.doubt) for _, each in fits]).T
    period, doubt = float(weights @ periods), float(weights @ doubts)
    wander = max(*(each.wander for _, each in fits), *(np.abs(periods / period - 1) - doubts))
    if wander > _MOST_WANDER and not request.fs:
        raise InputError("the times follow no steady rate: split the file where the rate changes, or pass --fs HZ")
    if wander > _RATE_TOLERANCE:
        request.notice(f"the rate that the times give varies by {wander:.0%}; the samples are spaced evenly")

    head = times[:BLOCK][~np.isnan(times[:BLOCK])]
    unit = None if scale.counts else scale.unit_s or _guess_unit(head, period, request)
    fs = None
    if unit and doubt < _MOST_DOUBT:
        doubt = max(doubt, max(2 * float(np.spacing(abs(head[-1]))), 2e-6 / unit) / (period * len(times)))
        fs = simplest(1 / (period * unit), min(doubt, _MOST_DOUBT))
        period = expected if abs(expected / period - 1) < doubt else 1 / (fs * unit)
        _remark(
            fs, max(each.noise for _, each in fits) / period, max(each.jitter for _, each in fits) / period, request
        )
    rows = np.concatenate([each.rows for _, each in fits])
    skipped = np.concatenate([_samples_lost(each, period) for _, each in fits])
    counted = np.array([left_out[row] for row in rows.tolist()])  # exact, where the clock is coarse
    skipped = np.where((counted > 0) & (np.abs(counted - skipped) <= 1), counted, skipped)
    if len(rows) and (packet := max(each.stamp_rows for _, each in fits)) > 1 and fs:
        request.notice(f"rows share their times, so a gap may be misplaced by up to {packet / fs:.2g} s")
    if fs and len(rows) > _JITTER_ROWS and np.ptp(skipped) <= 1 and np.diff(rows).std() < 0.15 * np.diff(rows).mean():
        unbroken = fs * len(times) / (len(times) + skipped.sum())
        request.notice(f"the gaps come evenly; if they are only late stamps, pass --fs {simplest(unbroken, 2e-3):g}")
    return _Timing(rows, skipped, fs, doubt)


def _remark(fs: float, noise: float, jitter: float, request: Request) -> None:
    if jitter > 2.5:
        unseen = f"; a loss of under {(noise + 1.5) / fs * 1000:.0f} ms would not show"
        request.notice(f"the times are uneven, and a steady clock of {fs:.6g} Hz is fitted to them{unseen}")


def _samples_lost(each: Fit, period: float) -> Floats:
    """Whole packets, where the times cannot tell otherwise."""
    samples = each.lost / period
    packets = np.rint(samples / each.packet) * each.packet
    whole = (np.abs(packets - samples) <= max(each.noise, each.jitter / 2) / period) & (packets > 0)
    return np.maximum(np.where(whole, packets, np.rint(samples)), 1)


def _fits(times: Floats, scale: TimeScale, breaks: Ints, expected: float) -> Iterator[tuple[int, Fit]]:
    """A fit to each block of rows, seen with some rows on either side, and how many rows it speaks for."""
    edges = np.linspace(0, len(times), -(-len(times) // BLOCK) + 1).astype(int).tolist()
    for first, end in pairwise(edges):
        begin = max(first - _OVERLAP_ROWS, 0)
        part = np.array(times[begin : end + _OVERLAP_ROWS])
        release(times)
        stamped = np.flatnonzero(~np.isnan(part))
        if len(stamped) < 2:
            continue
        if not (np.abs(part[stamped]) < _LATEST).all():
            raise InputError("the time column holds a number that is too large to be a time")
        single = (part[stamped].astype(np.float32) == part[stamped]).all()  # as an array of float32 holds them
        grain = float(np.spacing(np.float32(np.median(part[stamped])))) * single
        steps = np.diff(part[stamped])
        wrapped = steps < (0 if scale.counts else -scale.wraps_at / 2)
        part[stamped] += np.r_[0, np.cumsum(wrapped)] * scale.wraps_at - part[stamped[0]]
        steps = np.diff(part[stamped])
        found = fit(part, breaks - begin, expected, grain)
        if np.mean(steps < 0) > 0.5 or (found is None and (steps < 0).any()):
            raise InputError("the time column does not rise: sort the rows by time, or remove it and pass --fs HZ")
        if found is None:  # too coarse to tell anything
            continue
        if (back := np.flatnonzero(steps < -_JITTER_ROWS * found.period - 2 * found.jitter)).size:
            raise InputError(
                f"the time runs backwards at sample {begin + stamped[back[0] + 1] + 1:,}: split the file there"
            )
        own = (found.rows >= first - begin) & (found.rows < end - begin)
        yield end - first, found._replace(rows=found.rows[own] + begin, lost=found.lost[own])


def _guess_unit(times: Floats, period: float, request: Request) -> float | None:
    """The unit of a time column that names none. None if it may as well count samples or packets."""
    steps = np.diff(times)
    by_ones = len(steps) and np.mean(steps[steps != 0] == 1) > 0.985
    for unit, name in _UNITS.items():
        fs, dated = 1 / (period * unit), since_1970(times[0], unit)
        counts = abs(period - 1) < 1e-6 or (by_ones and unit != 1 and fs > 2100)
        if _LIKELY_HZ[0] <= fs < _LIKELY_HZ[1] and (dated or not counts):
            request.notice(f"the time column names no unit; its steps fit {name}")
            return unit
    return None
