"""What a report is made from. Times are seconds, on whatever scale the findings use."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsetrain_reconstructor.rhythm.episodes import DEFAULT_LIMITS, Limits
from pulsetrain_reconstructor.rhythm.findings import Findings, Seconds, TimedEpisode
from pulsetrain_server.report.ranking import worst_first
from pulsetrain_server.report.wording import Times


class Run(NamedTuple):
    """Samples with none missing between them."""

    start_s: float
    fs: float
    mv: NDArray[Any]


class Trace(NamedTuple):
    runs: list[Run]
    gaps: list[tuple[float, float, str]]  # start, end and cause
    flagged: list[tuple[float, float]]  # windows that missed their quality target


class Note(NamedTuple):
    at_s: float
    text: str
    author: str


@dataclass(frozen=True)
class Review:
    """What clinicians have added."""

    verdicts: Mapping[TimedEpisode, str] = field(default_factory=dict)
    relabelled: Seconds = field(default_factory=lambda: np.zeros(0))
    correctors: Sequence[str] = ()
    corrected_s: float = 0.0  # when the newest correction was made
    bookmarks: Sequence[Note] = ()
    conclusion: Note | None = None


@dataclass(frozen=True)
class Study:
    name: str
    facts: Sequence[tuple[str, str | None]]
    times: Times
    start_s: float
    end_s: float
    found: Findings
    trace: Callable[[float, float], Trace] | None  # None if only beat times are known
    synthetic: bool = False
    reconstructed: bool = False
    flagged_windows: int = 0
    unbounded_windows: int = 0  # besides those
    waiting_s: float = 0.0  # stored, and not yet analysed
    partial: bool = False  # more of the patient's ECG is stored than this
    estimated_times: bool = False
    limits: Sequence[tuple[float, Limits]] = ((math.inf, DEFAULT_LIMITS),)  # each until its time
    symptoms: Sequence[float] | None = None  # None where no button's presses are known
    review: Review = field(default_factory=Review)

    @cached_property
    def _extents(self) -> Seconds:
        episodes = self.found.episodes
        return np.array([[each.start_s for each in episodes], [each.end_s for each in episodes]])

    def episodes_between(self, start_s: float, end_s: float) -> list[TimedEpisode]:
        """The worst first."""
        starts, ends = self._extents
        return worst_first(self.found.episodes[at] for at in np.flatnonzero((starts < end_s) & (ends > start_s)))

    def limits_in_force(self) -> list[tuple[float, float, Limits]]:
        """Each with its start and end within the study."""
        starts = [-math.inf, *(until for until, _ in self.limits)]
        periods = [
            (max(start, self.start_s), min(until, self.end_s), held)
            for start, (until, held) in zip(starts, self.limits, strict=False)
        ]
        return [period for period in periods if period[0] < period[1]]
