"""The rhythm of one run of samples, followed as they arrive. Aids, not diagnoses.

Every step keeps all that it needs between calls, so how the samples are cut up changes nothing.
"""

import json
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pulsetrain_reconstructor.rhythm import irregularity
from pulsetrain_reconstructor.rhythm.activity import IDLE_S, TICKS, Mark
from pulsetrain_reconstructor.rhythm.describing import Described, Describer
from pulsetrain_reconstructor.rhythm.episodes import DEFAULT_LIMITS, Book, Episode, Limits
from pulsetrain_reconstructor.rhythm.judge import MOST_HELD_S, Judge, Sitting
from pulsetrain_reconstructor.rhythm.network import Networks, shipped
from pulsetrain_reconstructor.rhythm.runs import Measured
from pulsetrain_reconstructor.rhythm.shapes import BEAT

# `follows`: the interval from the beat before is a true one. `group`: beats of one shape share it.
LABELLED = np.dtype([("sample", "<i8"), ("label", "u1"), ("follows", "?"), ("group", "<i8")])
SETTLED_S = IDLE_S + MOST_HELD_S  # no beat is told later than this

_MEASURED = BEAT[list(Measured._fields)]
_VERSION = 1  # of what `to_bytes` writes


class Found(NamedTuple):
    beats: NDArray[Any]  # LABELLED; `Rhythm.of` drops those that a later episode covers
    episodes: list[Episode]  # those that are new or changed


class Analysis:
    def __init__(self, fs: float, position: int = 0, networks: Networks | None = None) -> None:
        self.fs, self.position = float(fs), position
        self._networks = networks or shipped()
        self._describer = Describer(self.fs)
        self._judge = Judge(Book(self.fs))

    @property
    def heart_rate(self) -> float | None:
        """Over ten seconds; None while there are no beats to count."""
        return self._judge.heart_rate(self.position)

    def feed(self, mv: NDArray[Any], beats: ArrayLike, limits: Limits = DEFAULT_LIMITS) -> Found:
        """Take the next samples, NaN in gaps, and the detector's beats among them, in order."""
        sitting = Sitting(limits, self._networks.intervals, [])
        beats, start = np.asarray(beats, np.int64), 0
        for stop in _ends_of_parts(mv):
            inside = beats[slice(*np.searchsorted(beats, [self.position, self.position + stop - start]))]
            self._follow(self._describer.feed(self.position, mv[start:stop], inside), sitting)
            self.position += stop - start
            start = stop
            if self._describer.idle:
                self._judge.conclude(sitting)
        return Found(np.array(sitting.labelled, LABELLED), self._judge.book.take_changes())

    def skip(self, count: int, limits: Limits = DEFAULT_LIMITS) -> Found:
        """Pass a gap of any length."""
        stop = self.position + count
        found = self.feed(np.full(min(count, IDLE_S * round(self.fs)), np.nan), [], limits)
        self.position = stop
        return found

    def finish(self, limits: Limits = DEFAULT_LIMITS) -> Found:
        """Judge the last seconds without waiting for more."""
        stop = self.position
        beats, episodes = self.skip(IDLE_S * round(self.fs), limits)
        return Found(beats, [episode._replace(last=min(episode.last, stop)) for episode in episodes])

    def to_bytes(self) -> bytes:
        plain = [_VERSION, self.fs, self.position, self._judge]
        text = json.dumps(plain, default=_fields, separators=(",", ":"))
        return b"".join([text.encode(), b"\0", *(array.tobytes() for array in self._describer.arrays)])

    @classmethod
    def from_bytes(cls, data: bytes) -> Self | None:
        """None if another release's analysis wrote it."""
        at = data.index(0)
        version, fs, position, fields = json.loads(data[:at])
        if version != _VERSION:
            return None
        analysis = cls(fs, position)
        analysis._judge = _restored(analysis._judge, fields)
        arrays, buffer = analysis._describer.arrays, memoryview(bytearray(data[at + 1 :]))
        for index, array in enumerate(arrays):  # only the last varies in length
            arrays[index] = np.frombuffer(buffer, array.dtype, array.size or -1).reshape(-1, *array.shape[1:])
            buffer = buffer[array.nbytes :]
        return analysis

    def _follow(self, described: Described, sitting: Sitting) -> None:
        judge, done = self._judge, 0
        scores = self._networks.beat(described.beat_features).tolist()
        beats = list(zip(described.beats.view(_MEASURED).tolist(), scores, strict=True))
        seconds = zip(self._networks.second(described.second_features).tolist(), described.counts.tolist(), strict=True)
        for mark in map(Mark._make, described.marks.tolist()):
            judge.pauses.follow(judge.book, mark, sitting.limits.pause_s)
            if not mark.is_beat:
                verdict, due = next(seconds)
                judge.take_second(sitting, mark, verdict, beats[done:due])
                done = due


def _ends_of_parts(mv: NDArray[Any]) -> list[int]:
    """A part ends with each gap, which may have been long enough to conclude what went before."""
    absent = ~np.isfinite(mv)
    return [*((np.flatnonzero(absent[:-1] & ~absent[1:]) + 1).tolist() if absent.any() else []), len(mv)]


def warm_up_rhythm() -> None:
    """Load or compile every kernel."""
    Analysis(TICKS).feed(np.zeros(TICKS), [])
    irregularity.describe([1.0] * irregularity.FEWEST, 0)


def _fields(part: Any) -> list[Any]:
    return [getattr(part, name) for name in part.__dataclass_fields__]


def _restored(model: Any, values: Any) -> Any:
    """A dataclass like `model`, from what `_fields` gave."""
    if not hasattr(model, "__dataclass_fields__"):
        return values
    return type(model)(*map(_restored, _fields(model), values))
