"""Gives each beat its label, and finds the runs and patterns of ectopic beats."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pulsetrain_reconstructor.rhythm.episodes import Book

LABELS = ("N", "S", "V", "paced", "unknown")
SYMBOLS = "NSV/Q"  # WFDB's
NORMAL, SUPRAVENTRICULAR, VENTRICULAR, PACED, UNKNOWN = range(len(LABELS))

FAST_S = 0.6  # 100 bpm
_SHORTEST_RUN = 3
_NO_BEAT = 3.0  # log odds for noise, above which the detector was wrong
_IN_A_RUN = 0.75  # log odds that a quick beat gains from a ventricular one before it
_FAMILIAR = 3.5  # and that a beat loses which looks like the patient's usual ones
_LOOKS_NORMAL = 0.95
_PACED = 2.0  # log odds against a normal beat: the network met few pacemakers, and is shy of others
_SUDDEN = 0.8  # of the usual interval
_STEADY = 1.2
_IRREGULAR, _LONG_RUN = 0.06, 10  # in so irregular a rhythm, a shorter run may be chance


class Measured(NamedTuple):
    """The fields of `shapes.BEAT` that are needed beside the network's scores."""

    sample: int
    gap_at: int
    quiet: int
    group: int
    interval: float
    usual: float
    irregular: float
    p_match: float
    normal_match: float
    familiar: float


@dataclass
class Runs:
    ventricular: list[int] = field(default_factory=list)  # the latest samples of a run,
    length: int = 0  # and how many beats it has
    tachycardia: list[int] = field(default_factory=list)  # its first sample and its beats, once it is fast
    atrial: list[int] = field(default_factory=list)  # the same of a supraventricular run, then its latest sample
    needed: int = _SHORTEST_RUN  # beats, before that is told
    alternating: list[int] = field(default_factory=list)  # the same of every other beat being ventricular
    since: int = 2  # beats, since a ventricular one

    def label(self, beat: Measured, scores: Sequence[float], interval: float, fs: float) -> int | None:
        """None if it is no beat. The network's last score is for that. `interval` is in seconds, 0 if unknown."""
        weighed = list(scores)
        weighed[VENTRICULAR] -= _FAMILIAR * beat.familiar
        shared = math.log1p(math.exp(-abs(scores[NORMAL] - scores[SUPRAVENTRICULAR])))  # either speaks against V
        weighed[NORMAL] += shared
        weighed[SUPRAVENTRICULAR] += shared
        if self.length and 0 < interval < FAST_S and beat.normal_match < _LOOKS_NORMAL:
            weighed[VENTRICULAR] += _IN_A_RUN * min(self.length, 4)
        best = max(weighed[:UNKNOWN])
        if weighed[UNKNOWN] > best:
            return None if weighed[UNKNOWN] > best + _NO_BEAT else UNKNOWN
        label = weighed.index(best)
        if label == NORMAL and len(self.atrial) and self.atrial[1] > 1 and self._keeps_pace(interval, fs):
            return SUPRAVENTRICULAR  # it is not early against the run, only against what went before
        return PACED if label == NORMAL and weighed[PACED] + _PACED > best else label

    def follow(self, book: Book, sample: int, label: int, interval: float, usual: float, irregular: float) -> None:
        if not interval:
            self.interrupt(book)
        if label == VENTRICULAR:
            self._lengthen(book, sample)
        else:
            self._end_ventricular(book)
        self._alternate(book, sample, label)
        quick = label == SUPRAVENTRICULAR and 0 < interval < FAST_S and irregular < math.inf
        if quick and self.atrial and self._keeps_pace(interval, book.fs):
            self.atrial[1:] = self.atrial[1] + 1, sample
            if self.atrial[1] >= self.needed:
                _note_run(book, "svt", self.atrial[0], sample, self.atrial[1])
        elif quick or self.atrial:
            book.end("svt")
            self.atrial = [sample, 1, sample] if quick and interval < _SUDDEN * usual else []
            self.needed = _SHORTEST_RUN if irregular < _IRREGULAR else _LONG_RUN

    def interrupt(self, book: Book) -> None:
        self._end_ventricular(book)
        self.atrial, self.alternating, self.since = [], [], 2
        book.end("svt", "bigeminy")

    def _keeps_pace(self, interval: float, fs: float) -> bool:
        first, beats, last = self.atrial
        mean = (last - first) / fs / (beats - 1) if beats > 1 else interval
        return interval < FAST_S and mean / _STEADY < interval < mean * _STEADY

    def _lengthen(self, book: Book, sample: int) -> None:
        run = self.ventricular = [*self.ventricular[1 - _SHORTEST_RUN :], sample]
        self.length += 1
        # Once begun it may slow a little, or a rate near 100 would break it into pieces.
        slowest = (_SHORTEST_RUN - 1) * FAST_S * book.fs * (_STEADY if self.tachycardia else 1)
        if len(run) == _SHORTEST_RUN and sample - run[0] < slowest:
            first, beats = self.tachycardia or (run[0], _SHORTEST_RUN - 1)
            if sample - first < beats * FAST_S * book.fs:
                self.tachycardia = [first, beats + 1]
                _note_run(book, "vt", first, sample, beats + 1)
                return
        if self.tachycardia:
            self.tachycardia, self.ventricular = [], [sample]
            book.end("vt")

    def _end_ventricular(self, book: Book) -> None:
        if self.length:
            if self.length == 2:
                book.note("couplet", self.ventricular[0], self.ventricular[1], beats=2)
            self.ventricular, self.length, self.tachycardia = [], 0, []
            book.end("vt", "couplet")

    def _alternate(self, book: Book, sample: int, label: int) -> None:
        if label == VENTRICULAR and self.since == 1 and self.alternating:
            self.alternating[1] += 1
            if self.alternating[1] >= _SHORTEST_RUN:
                book.note("bigeminy", self.alternating[0], sample, beats=self.alternating[1])
        elif self.alternating and (label == VENTRICULAR or self.since):
            self.alternating = []
            book.end("bigeminy")
        if label == VENTRICULAR and self.since and not self.alternating:
            self.alternating = [sample, 1]
        self.since = 0 if label == VENTRICULAR else min(self.since + 1, 2)


def _note_run(book: Book, kind: str, first: int, last: int, beats: int) -> None:
    book.note(kind, first, last, 60 * book.fs * (beats - 1) / (last - first), beats)
