"""Follows the networks' scores, second by second: is it fibrillation, is it noise, or are there beats to count?"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pulsetrain_reconstructor.rhythm.activity import Mark
from pulsetrain_reconstructor.rhythm.atrial import Atria
from pulsetrain_reconstructor.rhythm.episodes import DEFAULT_LIMITS, KINDS, Book, Limits
from pulsetrain_reconstructor.rhythm.evidence import Evidence
from pulsetrain_reconstructor.rhythm.network import Network
from pulsetrain_reconstructor.rhythm.pauses import Pauses
from pulsetrain_reconstructor.rhythm.rate import Rate
from pulsetrain_reconstructor.rhythm.runs import NORMAL, SUPRAVENTRICULAR, UNKNOWN, VENTRICULAR, Measured, Runs
from pulsetrain_reconstructor.rhythm.shapes import DELAY_S

MOST_HELD_S = 5
_VF_MOST = 3.0  # of one second's log odds
_VF_TO_BEGIN, _VF_TO_END = 10.0, 9.0
_NOISE_BEGINS, _NOISE_ENDS = 1.5, 0.0
_DOUBT_FROM, _DOUBT = -4.0, 1.0
_LONGEST_INTERVAL_S = 3.0

Beat = tuple[tuple[Any, ...], list[float]]  # the fields of a Measured, and its scores


class Sitting(NamedTuple):
    """What holds for one call only."""

    limits: Limits
    intervals: Network
    labelled: list[tuple[int, int, bool, int]]


@dataclass
class Judge:
    """Its fields are plain data, which is stored between calls."""

    book: Book
    pauses: Pauses = field(default_factory=Pauses)
    rate: Rate = field(default_factory=Rate)
    runs: Runs = field(default_factory=Runs)
    atria: Atria = field(default_factory=Atria)
    fibrillation: Evidence = field(default_factory=Evidence)
    seconds: list[tuple[int, int]] = field(default_factory=list)  # not yet judged: last sample, and samples absent
    held: list[list[Beat]] = field(default_factory=list)  # by second, while they may turn out to be fibrillation
    noisy: bool = False
    beat: int = -1  # the latest; -1 after a stretch with none counted
    label: int = UNKNOWN
    dropped: bool = False  # a false beat came since

    def heart_rate(self, position: int) -> float | None:
        stopped = position - self.pauses.beat >= (DEFAULT_LIMITS.pause_s + 1) * self.book.fs
        return None if stopped or len(self.held) > 1 or any(map(self.book.lasts, ("pause", "vf"))) else self.rate.bpm

    def take_second(self, sitting: Sitting, mark: Mark, scores: list[float], beats: list[Beat]) -> None:
        """`scores` and `beats` are of the second `DELAY_S` before the one that ends at the mark."""
        self.seconds.append((mark.sample, mark.absent))
        if len(self.seconds) <= DELAY_S:
            return
        last, absent = self.seconds.pop(0)
        self._weigh(scores, max(last - round(self.book.fs), 0), last, absent)
        self.atria.wait(self.book, sitting.intervals, last)
        evidence = self.fibrillation
        if evidence.holds and evidence.last == last:
            self.held.clear()
            self._lose_count()
        elif self.noisy:
            self._release(sitting, 0)
            self._lose_count()
        else:
            # Noise makes any beat look ventricular.
            doubt = _DOUBT * max(scores[-1] - scores[0] - _DOUBT_FROM, 0)
            for _, its_scores in beats:
                its_scores[VENTRICULAR] -= doubt
            self.held.append(beats)
            self._release(sitting, MOST_HELD_S if evidence.against else 0)
            if not self.held and last - self.beat > _LONGEST_INTERVAL_S * self.book.fs:
                self.runs.interrupt(self.book)

    def conclude(self, sitting: Sitting) -> None:
        """The signal has ended, or stopped for long."""
        self._release(sitting, 0)
        self.atria.conclude(self.book, sitting.intervals)
        self._lose_count()
        self.fibrillation.forget()
        self.noisy = False
        self.book.end(*KINDS)

    def _weigh(self, scores: list[float], first: int, last: int, absent: int) -> None:
        book, evidence = self.book, self.fibrillation
        if absent < book.fs / 2:
            readable, fibrillating, noisy = scores
            score = max(min(fibrillating - max(readable, noisy), _VF_MOST), -_VF_MOST)
            evidence.add(score, first, last, _VF_TO_BEGIN, _VF_TO_END)
            threshold = _NOISE_ENDS if self.noisy else _NOISE_BEGINS
            self.noisy = noisy - max(readable, fibrillating) > threshold and not evidence.holds
            if self.noisy:
                book.note("unreadable", first, last)
        if evidence.holds:
            book.note("vf", evidence.first, evidence.last)
        elif book.lasts("vf"):
            book.end("vf")
        if book.lasts("unreadable") and book.latest["unreadable"].last < first:
            book.end("unreadable")

    def _lose_count(self) -> None:
        self.beat = -1
        self.rate.forget(self.book)
        self.runs.interrupt(self.book)

    def _release(self, sitting: Sitting, kept_s: int) -> None:
        while len(self.held) > kept_s:
            for fields, scores in self.held.pop(0):
                self._count(sitting, Measured._make(fields), scores)

    def _count(self, sitting: Sitting, beat: Measured, scores: list[float]) -> None:
        book, sample, overload = self.book, beat.sample, self.book.latest.get("unreadable")
        follows = self.beat > max(beat.gap_at, -1) and not (overload and self.beat < overload.last <= sample)
        interval = (sample - self.beat) / book.fs if follows else 0.0
        label = self.runs.label(beat, scores, interval, book.fs)
        if label is None:
            self.dropped = True
            return
        if follows:
            quiet = math.inf if self.dropped else beat.quiet
            follows = self.rate.follow(book, sample, sample - self.beat, quiet, sitting.limits)
            if max(label, self.label) <= SUPRAVENTRICULAR and interval < _LONGEST_INTERVAL_S and not self.dropped:
                self.atria.follow(book, sitting.intervals, sample, beat.interval or interval, beat.p_match)
        elif beat.gap_at - self.beat > _LONGEST_INTERVAL_S * book.fs:
            self.rate.forget(book)
        fibrillating = self.atria.evidence.holds
        if fibrillating and label == SUPRAVENTRICULAR:
            label = NORMAL
        self.runs.follow(book, sample, label, interval, beat.usual, math.inf if fibrillating else beat.irregular)
        self.beat, self.label, self.dropped = sample, label, False
        sitting.labelled.append((sample, label, follows, beat.group))
