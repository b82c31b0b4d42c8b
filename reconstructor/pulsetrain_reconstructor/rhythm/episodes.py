"""Episodes, and the book that keeps them while they grow."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, get_args

Kind = Literal[
    "vf", "vt", "pause", "no_beats", "rate_low", "rate_high", "af", "svt", "bigeminy", "couplet", "unreadable"
]
KINDS: tuple[Kind, ...] = get_args(Kind)  # the gravest first
UNCOUNTED = ("vf", "unreadable")  # no beat and no rate is given in these

# An episode that comes back within this many seconds is the same one, so a rate at the limit is one episode.
_REJOIN_S = {"rate_high": 30, "rate_low": 30, "af": 10, "no_beats": 10, "vf": 10, "unreadable": 2}
_RATES = ("rate_high", "rate_low", "vt", "svt")


class Limits(NamedTuple):
    low_bpm: float = 40.0
    high_bpm: float = 150.0
    pause_s: float = 3.0


DEFAULT_LIMITS = Limits()


class Episode(NamedTuple):
    """It keeps its `first` sample as it grows."""

    kind: str
    first: int
    last: int
    value: float  # bpm: the extreme for rate_high and rate_low, the mean for vt and svt. Otherwise seconds.
    beats: int = 0  # of a run
    lasting: bool = False  # it still holds at the newest sample that has been judged


@dataclass
class Book:
    fs: float
    latest: dict[str, Any] = field(default_factory=dict)  # of each kind, as an Episode's fields

    def __post_init__(self) -> None:
        self.latest = {kind: Episode(*fields) for kind, fields in self.latest.items()}
        self._changed: dict[tuple[str, int], Episode] = {}

    def note(self, kind: str, first: int, last: int, bpm: float = 0.0, beats: int = 0) -> None:
        """Begin an episode, or lengthen the one that this continues."""
        earlier = self.latest.get(kind)
        if earlier and first <= earlier.last + _REJOIN_S.get(kind, -1 / self.fs) * self.fs:
            first, last = earlier.first, max(last, earlier.last)
            if kind in ("rate_low", "rate_high"):
                bpm = min(bpm, earlier.value) if kind == "rate_low" else max(bpm, earlier.value)
        else:
            self.end(kind)
        self._put(Episode(kind, first, last, bpm if kind in _RATES else (last - first) / self.fs, beats, True))

    def lasts(self, kind: str) -> bool:
        return kind in self.latest and self.latest[kind].lasting

    def end(self, *kinds: str) -> None:
        for kind in kinds:
            if (episode := self.latest.get(kind)) and episode.lasting:
                self._put(episode._replace(lasting=False))

    def take_changes(self) -> list[Episode]:
        changed, self._changed = self._changed, {}
        return list(changed.values())

    def _put(self, episode: Episode) -> None:
        self.latest[episode.kind] = self._changed[episode.kind, episode.first] = episode
