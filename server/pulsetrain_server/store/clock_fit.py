"""Chooses a clock's knots from what a node said the time was, and from when its messages arrived.

The server's clock is the judge. No sample was taken after it arrived; and while arrivals keep pace with the
samples, which a backlog never does, none was taken long before.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsetrain_server.store.clock import MAX_DRIFT, Point

SLACK_MS = 60_000  # a reading may differ this much from the server's clock
READING_ERROR_MS = 250
ARRIVAL_ERROR_MS = 2000
_CLOSEST_S = 120  # knots any closer would turn jitter into a wrong paper speed
_LONGEST_STEP_S = 900  # over a longer silence, drift could hide a wrong time
_STEADY_ARRIVALS = 3

Points = NDArray[np.int64]  # rows of sample and Unix ms, in sample order


class Fit(NamedTuple):
    knots: Points
    believed: int  # of the readings


def fit(fs: float, readings: Sequence[Point], arrivals: Sequence[Point]) -> Fit:
    """There must be at least one arrival."""
    said, heard = (np.array(sorted(points), np.int64).reshape(-1, 2) for points in (readings, arrivals))
    confirmed = np.abs(said[:, 1] - _nearest(heard, said[:, 0], fs)) <= SLACK_MS
    if live := _steady(heard, fs):  # what the newest live stretch contradicts came under a wrong server clock
        heard = heard[heard[:, 1] >= _limit(live[-1], heard[:, 0], fs, -1) - SLACK_MS]
    heard = heard[heard[:, 1] <= _limit(heard, heard[:, 0], fs, 1) + ARRIVAL_ERROR_MS]
    steady = np.concatenate([heard[:0], *_steady(heard, fs)])
    late_ms = said[:, 1] - _limit(heard, said[:, 0], fs, 1)
    confirmed |= np.abs(late_ms) <= SLACK_MS
    refuted = ~confirmed & ((late_ms > 0) | (said[:, 1] < _limit(steady, said[:, 0], fs, -1) - SLACK_MS))
    believed = _believed(said, confirmed, refuted, fs)
    if not len(believed):
        return Fit(_simplified(heard, fs, ARRIVAL_ERROR_MS / 2), 0)
    apart = _LONGEST_STEP_S * fs
    beyond = (steady[:, 0] < believed[0, 0] - apart) | (steady[:, 0] > believed[-1, 0] + apart)
    return Fit(_simplified(_joined(believed, steady[beyond], fs), fs, READING_ERROR_MS), len(believed))


def _steady(arrivals: Points, fs: float) -> list[Points]:
    return [run for run in _runs(arrivals, fs) if len(run) >= _STEADY_ARRIVALS]


def _nearest(arrivals: Points, samples: NDArray[np.int64], fs: float) -> NDArray[np.float64]:
    """Each sample's time by the next arrival alone."""
    at, ms = arrivals[np.minimum(np.searchsorted(arrivals[:, 0], samples), len(arrivals) - 1)].T
    return np.asarray(ms + (samples - at) * 1000 / fs)


def _believed(said: Points, confirmed: NDArray[np.bool_], refuted: NDArray[np.bool_], fs: float) -> Points:
    """Readings stand or fall in runs, since a node repeats one wrong answer of a time server for an hour."""
    ranked, stop = [], 0
    for run in _runs(said, fs):
        start, stop = stop, stop + len(run)
        if (support := int(confirmed[start:stop].sum())) >= refuted[start:stop].sum():
            ranked.append((-support, -len(run), start, run))
    believed = said[:0]
    for *_, run in sorted(ranked):
        believed = _joined(believed, run, fs)
    return believed


def _limit(arrivals: Points, samples: NDArray[np.int64], fs: float, side: int) -> NDArray[np.float64]:
    """The latest (`side` 1) or earliest (-1) time that drift allows each sample, seen from every arrival."""
    at, ms = arrivals[:, 0], side * arrivals[:, 1]
    onward, back = (1000 / fs * (side + way * MAX_DRIFT) for way in (1, -1))
    from_earlier = np.minimum.accumulate(np.append(np.inf, ms - onward * at))
    from_later = np.minimum.accumulate(np.append(ms - back * at, np.inf)[::-1])[::-1]
    place = np.searchsorted(at, samples)
    return np.asarray(side * np.minimum(from_earlier[place] + onward * samples, from_later[place] + back * samples))


def _agree(ones: Points, others: Points, fs: float) -> NDArray[np.bool_]:
    samples, ms = (others - ones).T
    expected_ms = samples * 1000 / fs
    return np.asarray(np.abs(ms - expected_ms) <= MAX_DRIFT * np.maximum(np.abs(expected_ms), 1000 * _CLOSEST_S))


def _runs(points: Points, fs: float) -> list[Points]:
    follows = _agree(points[:-1], points[1:], fs) & (np.diff(points[:, 0]) <= _LONGEST_STEP_S * fs)
    return np.split(points, np.flatnonzero(~follows) + 1)


def _joined(kept: Points, offered: Points, fs: float) -> Points:
    """Add the points that agree with their neighbours among those kept."""
    if not len(kept):
        return offered
    place = np.searchsorted(kept[:, 0], offered[:, 0])
    before, after = kept[np.maximum(place - 1, 0)], kept[np.minimum(place, len(kept) - 1)]
    fitting = _agree(before, offered, fs) & _agree(offered, after, fs)
    return np.insert(kept, place[fitting], offered[fitting], axis=0)


def _simplified(points: Points, fs: float, error_ms: float) -> Points:
    """The few points whose lines pass within `error_ms` of the rest (Douglas and Peucker's method)."""
    spaced: list[Any] = []
    for point in points.tolist():
        if not spaced or (point[0] - spaced[-1][0] >= _CLOSEST_S * fs and point[1] > spaced[-1][1]):
            spaced.append(point)
    points = np.array(spaced, np.int64)
    chosen, waiting = {0, len(points) - 1}, [(0, len(points) - 1)]
    while waiting:
        low, high = waiting.pop()
        samples, ms = points[low : high + 1].T
        errors = np.abs(ms - np.interp(samples, samples[[0, -1]], ms[[0, -1]]))
        if errors.max() > error_ms:
            chosen.add(worst := low + int(errors.argmax()))
            waiting += [(low, worst), (worst, high)]
    return points[sorted(chosen)]
