"""Describes the five seconds around each second, for telling fibrillation and noise from a trace with beats."""

import math
from typing import Any

from pulsetrain_reconstructor.rhythm.activity import TICKS
from pulsetrain_reconstructor.rhythm.shapes import CONTEXT_S, SUMMARY
from pulsetrain_reconstructor.rhythm.waves import measure

MEASURES = 16  # of one second
_POINTS = 250  # the last four seconds, at half the ticks' rate
_LAGS = (1, 2, 3, 4, 6, 8, 12)
_LONGEST_LAG = 80
_REPEATING = len(_LAGS) + 4
FEATURES = SUMMARY + 4 * MEASURES + 2 * _REPEATING
WORK = (3, _POINTS)
_FLOOR = 3.0  # µV


@measure
def _spread(values: Any, out: Any) -> float:
    """How a second's values are spread: beats give a few large ones among many small. Returns their log RMS."""
    mean = size = power = skew = largest = small = 0.0
    for at in range(TICKS):
        mean += values[at] / TICKS
    for at in range(TICKS):
        value = values[at] - mean
        size, power, skew = size + abs(value), power + value * value, skew + value * abs(value)
        largest = max(largest, abs(value))
    for at in range(TICKS):
        small += abs(values[at] - mean) < 0.1 * largest
    rms = math.sqrt(power / TICKS) + _FLOOR
    out[0], out[1], out[2] = size / TICKS / rms, small / TICKS, abs(skew) / TICKS / rms**2
    return math.log(rms / 100)


@measure
def _measure_second(ticks: Any, stop: int, work: Any, out: Any) -> None:
    """The trace, its slope, and its bend over a QRS and over a slower wave."""
    trace, values, spikes = ticks[0, stop - TICKS - 16 :], work[0], 0.0
    for kind in range(4):
        for at in range(TICKS):
            middle, reach = float(trace[at + 8]), 2 if kind == 2 else 8
            if kind < 2:
                values[at] = middle - kind * trace[at + 6]
            else:
                values[at] = 2 * middle - trace[at + 8 - reach] - trace[at + 8 + reach]
        out[4 * kind + 3] = _spread(values, out[4 * kind :])
    for at in range(stop - TICKS, stop):
        spikes += ticks[1, at] / TICKS
    for kind in (0, 1, 2):
        out[4 * kind + 3] -= out[15]
    out[2] = math.log((spikes + _FLOOR) / 100) - out[15]  # baseline wander would hide the trace's own skew


@measure
def _repeating(values: Any, shortest: int, work: Any, out: Any) -> None:
    """The autocorrelation at short lags, then its lowest point and its highest later peak, and their lags."""
    mean = 0.0
    for at in range(_POINTS):
        mean += values[at] / _POINTS
    for at in range(_POINTS):
        values[at] -= mean
    for lag in range(_LONGEST_LAG):
        total, later = values[0] * 0, values[lag:]
        for at in range(_POINTS - lag):
            total += values[at] * later[at]
        work[lag] = total / (_POINTS - lag / 2)
    power, lowest, highest = work[0] + _FLOOR**2, 1, shortest
    for lag in range(1, _LONGEST_LAG - 1):
        if work[lag] < work[lowest] and lag < 20:
            lowest = lag
        if lag > shortest and work[lag - 1] < work[lag] and (highest == shortest or work[lag] > work[highest]):
            highest = lag
    for at in range(len(_LAGS)):
        out[at] = work[_LAGS[at]] / power
    rest = out[len(_LAGS) :]
    rest[0], rest[1], rest[2], rest[3] = (
        work[lowest] / power,
        work[highest] / power,
        lowest / 10,
        math.log(highest / 20),
    )


@measure
def describe(ticks: Any, origin: int, ends: Any, recent: Any, work: Any, features: Any) -> None:
    """Fill each row of `features` after its summary of beats. `recent` carries the last seconds' measures."""
    for step in range(len(ends)):
        stop, out = ends[step] // 2 - origin, features[step, SUMMARY:]
        for age in range(CONTEXT_S - 1, 0, -1):
            for at in range(MEASURES):
                recent[age, at] = recent[age - 1, at]
        _measure_second(ticks, stop, work, recent[0])
        for at in range(MEASURES):
            total, low, high = 0.0, math.inf, -math.inf
            for age in range(CONTEXT_S):
                total, low, high = total + recent[age, at], min(low, recent[age, at]), max(high, recent[age, at])
            out[4 * at], out[4 * at + 1] = recent[CONTEXT_S // 2, at], total / CONTEXT_S
            out[4 * at + 2], out[4 * at + 3] = low, high
        trace = ticks[0, stop - 2 * _POINTS - 8 :]
        for at in range(_POINTS):
            middle = float(trace[2 * at + 4])
            work[0, at] = middle + trace[2 * at + 5] - trace[2 * at] - trace[2 * at + 1]
            work[1, at] = abs(2 * middle - trace[2 * at + 1] - trace[2 * at + 7])
        _repeating(work[0], 5, work[2], out[4 * MEASURES :])
        _repeating(work[1], 16, work[2], out[4 * MEASURES + _REPEATING :])
