"""Atrial fibrillation: irregular intervals between beats that are not ventricular, and no steady P wave."""

from dataclasses import dataclass, field

from pulsetrain_reconstructor.rhythm import irregularity
from pulsetrain_reconstructor.rhythm.episodes import Book
from pulsetrain_reconstructor.rhythm.evidence import Evidence
from pulsetrain_reconstructor.rhythm.irregularity import FEWEST, REACH
from pulsetrain_reconstructor.rhythm.network import Network

SHORTEST_S = 30
_SHORTEST_WHOLE_S = 20  # if there is nothing else, as in a watch's half minute
STEP = 4  # intervals that are judged together
_PATIENCE_S = 30  # with no interval to judge by
_MOST = 3.0  # of one score, in log odds
_LEANING = 1.0  # towards AF, since an episode's ends are judged with the rhythm beside them
_TO_BEGIN, _TO_END = 16.0, 20.0
_P_WAVE_FROM, _P_WAVE_WEIGHT = 0.5, 25.0


@dataclass
class Atria:
    samples: list[int] = field(default_factory=list)  # where each interval ends
    intervals: list[float] = field(default_factory=list)
    p_waves: list[float] = field(default_factory=list)
    next: int = 0  # the first that has not been judged
    only: bool = True  # nothing has spoken for another rhythm
    evidence: Evidence = field(default_factory=Evidence)

    def follow(self, book: Book, network: Network, sample: int, interval: float, p_wave: float) -> None:
        self.wait(book, network, sample)
        self.samples.append(sample)
        self.intervals.append(round(interval, 4))
        self.p_waves.append(round(p_wave, 2))
        if len(self.samples) >= self.next + STEP // 2 + REACH:
            self._judge(book, network)

    def wait(self, book: Book, network: Network, sample: int) -> None:
        if self.samples and sample - self.samples[-1] > _PATIENCE_S * book.fs:
            self.conclude(book, network)

    def conclude(self, book: Book, network: Network) -> None:
        """Judge the last intervals without those that should have followed."""
        while FEWEST <= len(self.samples) > self.next:
            self._judge(book, network)
        evidence = self.evidence
        if self.only and evidence.holds and evidence.last - evidence.first >= _SHORTEST_WHOLE_S * book.fs:
            book.note("af", evidence.first, evidence.last)
        self.samples, self.intervals, self.p_waves, self.next, self.only = [], [], [], 0, True
        evidence.forget()
        book.end("af")

    def _judge(self, book: Book, network: Network) -> None:
        middle, evidence = self.next + STEP // 2, self.evidence
        ((fibrillation, other),) = network(irregularity.describe(self.intervals, middle)).tolist()
        near = self.p_waves[max(middle - REACH // 2, 0) : middle + REACH // 2]
        score = min(fibrillation - other + _LEANING, 2 * _MOST) - _P_WAVE_WEIGHT * max(
            sum(near) / len(near) - _P_WAVE_FROM, 0
        )
        first = self.samples[self.next] - round(self.intervals[self.next] * book.fs)
        self.next += STEP
        last = self.samples[min(self.next, len(self.samples)) - 1]
        evidence.add(max(min(score, _MOST), -_MOST), first, last, _TO_BEGIN, _TO_END)
        self.only &= evidence.holds or evidence.against > 0
        if not evidence.holds:
            book.end("af")
        elif evidence.last - evidence.first >= SHORTEST_S * book.fs:
            book.note("af", evidence.first, evidence.last)
        if (spent := self.next - REACH) > 0:
            del self.samples[:spent], self.intervals[:spent], self.p_waves[:spent]
            self.next -= spent
