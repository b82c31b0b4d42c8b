"""From samples to what the networks are asked about: the beats and seconds that have come due."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsetrain_reconstructor.rhythm import activity, condition, shapes
from pulsetrain_reconstructor.rhythm.activity import TICKS
from pulsetrain_reconstructor.rhythm.network import Rows

_KEPT_TICKS = 4 * TICKS + 16
_FROM_MARK = ("sample", "half_tick", "gap_at", "quiet")


class Described(NamedTuple):
    marks: NDArray[Any]  # activity.MARK
    beats: NDArray[Any]  # shapes.BEAT
    beat_features: Rows
    second_features: Rows  # a row for each mark that ends a second, about the second `DELAY_S` before it,
    counts: NDArray[np.int64]  # and how many of the beats are due by then


class Describer:
    """`arrays` is all that it remembers."""

    def __init__(self, fs: float) -> None:
        self.fs = fs
        self.arrays: list[NDArray[Any]] = [
            activity.new_memory(round(fs)),
            np.zeros((2, _KEPT_TICKS), np.int16),
            np.zeros(shapes.GROUPS, shapes.GROUP),
            np.zeros(1, shapes.HEART),
            np.zeros((shapes.CONTEXT_S, condition.MEASURES), np.float32),
            np.zeros(0, shapes.BEAT),
        ]

    @property
    def idle(self) -> bool:
        return activity.is_idle(self.arrays[0], round(self.fs))

    def feed(self, first: int, mv: NDArray[Any], beats: NDArray[np.int64]) -> Described:
        memory, kept, groups, hearts, recent, waiting = self.arrays
        origin = activity.ticks_made(memory) - _KEPT_TICKS
        marks, fresh = activity.scan(memory, first, mv, beats, self.fs)
        ticks, is_beat = np.concatenate([kept, fresh], axis=1), marks["is_beat"] > 0
        ends = marks["half_tick"][~is_beat]
        rows = np.zeros(len(waiting) + len(marks) - len(ends), shapes.BEAT)
        rows[: len(waiting)] = waiting
        for name in _FROM_MARK:
            rows[name][len(waiting) :] = marks[name][is_beat]

        due = int(hearts["described"][0])
        of_beats = np.empty((len(rows), shapes.FEATURES), np.float32)
        of_seconds, counts = np.zeros((len(ends), condition.FEATURES), np.float32), np.empty(len(ends), np.int64)
        work = np.empty(shapes.WORK, np.float32)
        shapes.describe(ticks, origin, ends, self.fs, rows, groups, hearts, work, of_beats, of_seconds, counts)
        condition.describe(ticks, origin, ends, recent, np.empty(condition.WORK, np.float32), of_seconds)

        done = int(hearts["described"][0])
        oldest = 2 * (activity.ticks_made(memory) - TICKS * shapes.CONTEXT_S)
        spent = max(min(done - 1, int(np.searchsorted(rows["half_tick"], oldest))), 0)
        hearts["described"] -= spent
        hearts["measured"] -= spent
        self.arrays[1], self.arrays[-1] = ticks[:, -_KEPT_TICKS:].copy(), rows[spent:].copy()
        return Described(marks, rows[due:done], of_beats[: done - due], of_seconds, counts)
