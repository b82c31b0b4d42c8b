"""The heart rate over ten seconds, and the episodes in which it passes the patient's limits."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from pulsetrain_reconstructor.rhythm.episodes import Book, Limits
from pulsetrain_reconstructor.rhythm.pauses import BEAT_LENGTH_S

RATE_SPAN_S = 10.0
_MAX_INTERVALS = 60


@dataclass
class Rate:
    intervals: list[int] = field(default_factory=list)
    bpm: float | None = None

    def follow(self, book: Book, sample: int, interval: int, quiet: float, limits: Limits) -> bool:
        """Whether the interval counts."""
        fs, intervals = book.fs, self.intervals
        # Far longer than the others and not quiet: most likely two intervals around a missed beat.
        if interval - quiet > BEAT_LENGTH_S * fs and intervals and interval > 1.5 * max(intervals):
            return False
        intervals.append(interval)
        span = sum(intervals)
        while span - intervals[0] >= RATE_SPAN_S * fs or len(intervals) > _MAX_INTERVALS:
            span -= intervals.pop(0)
        bpm = 60 * fs * len(intervals) / span
        self.bpm = bpm if len(intervals) > 1 else None
        if span >= RATE_SPAN_S * fs or len(intervals) == _MAX_INTERVALS:
            self._compare(book, sample - span, sample, bpm, limits)
        return True

    def _compare(self, book: Book, first: int, last: int, bpm: float, limits: Limits) -> None:
        if limits.low_bpm <= bpm <= limits.high_bpm:
            book.end("rate_high", "rate_low")
        elif bpm > limits.high_bpm:
            book.end("rate_low")
            book.note("rate_high", first, last, bpm)
        else:
            book.end("rate_high")
            if max(self.intervals) < limits.pause_s * book.fs:  # else it is told as a pause
                book.note("rate_low", first, last, bpm)

    def forget(self, book: Book) -> None:
        self.intervals.clear()
        self.bpm = None
        book.end("rate_high", "rate_low")


def mean_rate(beats: ArrayLike, fs: float) -> float | None:
    """The rate of consecutive beats with no gap between them."""
    samples = np.asarray(beats)
    if len(samples) < 2 or samples[-1] <= samples[0]:
        return None
    return float(60 * fs * (len(samples) - 1) / (samples[-1] - samples[0]))
