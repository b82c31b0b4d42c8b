"""Describes a run of intervals. In atrial fibrillation they are irregular, and in no pattern, as ectopy's are."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pulsetrain_reconstructor.rhythm.network import Rows
from pulsetrain_reconstructor.rhythm.waves import measure

REACH = 24  # intervals each side of the one that is judged
FEWEST = 12
_NEAR = 7
_MEASURES = 23
FEATURES = 2 * _MEASURES + 1
_TOLERANCES = (0.02, 0.05, 0.12)
_FLOOR = 0.01  # beats are timed no better than this share of an interval


def describe(intervals: Sequence[float], middle: int) -> Rows:
    """One row, from the intervals near the `middle` one and from all within reach."""
    first = max(middle - REACH, 0)
    features = np.zeros((1, FEATURES), np.float32)
    _describe(np.log(intervals[first : middle + REACH]), middle - first, np.empty(2 * REACH), features[0])
    return features


@measure
def _sort(values: Any, count: int) -> None:
    for at in range(1, count):
        value = values[at]
        while at and values[at - 1] > value:
            values[at] = values[at - 1]
            at -= 1
        values[at] = value


@measure
def _measure(logs: Any, work: Any, out: Any) -> None:
    count = len(logs)
    for lag in range(4):  # the quartiles of the intervals, and of their changes over one, two and three beats
        for at in range(count - lag):
            work[at] = abs(logs[at + lag] - logs[at]) if lag else logs[at]
        _sort(work, count - lag)
        for quarter in range(3):
            value = work[(quarter + 1) * (count - lag) // 4]
            out[3 * lag + quarter] = math.log(value + _FLOOR) if lag else value
        if lag < 2:
            ends = work[count // 10], work[count - lag - 1 - count // 10]
            out[12 + 2 * lag] = math.log((ends[0] if lag else out[1] - ends[0] + 1e-6) + _FLOOR)
            out[13 + 2 * lag] = math.log((ends[1] if lag else ends[1] - out[1] + 1e-6) + _FLOOR)
    out[0], out[2] = math.log(out[1] - out[0] + _FLOOR), math.log(out[2] - out[1] + _FLOOR)
    for index in range(len(_TOLERANCES)):  # sample entropy's counts: like intervals, and those followed alike too
        alike = twice = 0
        for at in range(count - 1):
            for other in range(at):
                near = abs(logs[at] - logs[other]) < _TOLERANCES[index]
                alike += near
                twice += near & (abs(logs[at + 1] - logs[other + 1]) < _TOLERANCES[index])
        out[16 + 2 * index] = math.log((alike + 1) / count**2)
        out[17 + 2 * index] = math.log((twice + 1) / (alike + 2))
    agreed = size = 0.0
    for at in range(2, count):  # breathing keeps its direction for some beats; ectopy turns at once
        product = (logs[at] - logs[at - 1]) * (logs[at - 1] - logs[at - 2])
        agreed, size = agreed + product / (abs(product) + _FLOOR**2), size + 1
    out[22] = agreed / size


@measure
def _describe(logs: Any, middle: int, work: Any, out: Any) -> None:
    first = max(min(middle - _NEAR, len(logs) - 2 * _NEAR), 0)
    _measure(logs[first : first + 2 * _NEAR], work, out)
    _measure(logs, work, out[_MEASURES:])
    out[FEATURES - 1] = len(logs) / REACH
