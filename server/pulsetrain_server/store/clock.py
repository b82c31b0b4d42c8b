"""Ties a boot's samples to the time of day. They are stored by number, so a late correction is free."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pulsetrain_server.store.pieces import signal_of
from pulsetrain_server.store.rows import BootRow

# A front end's RC oscillator can be 2% off. More than this is a clock that was set, not one that drifted.
MAX_DRIFT = 0.021

Point = tuple[int, int]  # sample, Unix ms


class Clock:
    """Straight lines between knots, and the nominal rate outside them."""

    def __init__(self, fs: float, packed: bytes) -> None:
        self.fs = fs
        self.knots = np.frombuffer(packed, "<i8").reshape(-1, 2)
        self._samples, self._ms = self.knots.T

    @classmethod
    def of(cls, boot: BootRow) -> Self:
        return cls(signal_of(boot.signal).rate_mhz / 1000, boot.clock)

    def times(self, samples: ArrayLike) -> NDArray[np.float64]:
        return _follow(samples, self._samples, self._ms, 1000 / self.fs)

    def time(self, sample: int) -> float:
        first, last = self.knots[0].tolist(), self.knots[-1].tolist()
        if first[0] < sample < last[0]:
            return float(self.times(sample))
        end, end_ms = last if sample >= last[0] else first
        return float(end_ms + (sample - end) * (1000 / self.fs))

    def sample(self, unix_ms: float) -> int:
        """The first sample at or after a time."""
        # Unix times in floating point are exact to about a thousandth of a sample.
        return int(np.ceil(_follow(unix_ms, self._ms, self._samples, self.fs / 1000) - 0.01))

    def bends(self, first: int, stop: int) -> list[int]:
        """The samples inside a range at which the rate changes."""
        return [int(sample) for sample in self._samples[(self._samples > first) & (self._samples < stop)]]


def pack(knots: Sequence[Point] | NDArray[np.int64]) -> bytes:
    return np.asarray(knots, "<i8").tobytes()


def surely_before(arrival: Point, unix_ms: int, fs: float) -> int:
    """How many samples were taken before a moment, whatever the drift, given that no sample follows its arrival."""
    sample, arrived_ms = arrival
    period_ms = 1000 / fs * (1 + MAX_DRIFT if unix_ms >= arrived_ms else 1 - MAX_DRIFT)
    return sample + math.floor((unix_ms - arrived_ms) / period_ms)


def _follow(at: ArrayLike, x: NDArray[Any], y: NDArray[Any], slope: float) -> NDArray[np.float64]:
    at = np.asarray(at, np.float64)
    return np.asarray(np.interp(at, x, y) + (at - np.clip(at, x[0], x[-1])) * slope)
