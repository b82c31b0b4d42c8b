"""What was found in a whole study, in seconds. A file's and a server's are made here alike."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pulsetrain_reconstructor.rhythm.activity import HARMLESS_GAP_S
from pulsetrain_reconstructor.rhythm.analysis import LABELLED, Analysis, Found
from pulsetrain_reconstructor.rhythm.atrial import Atria
from pulsetrain_reconstructor.rhythm.episodes import DEFAULT_LIMITS, UNCOUNTED, Book, Episode, Limits
from pulsetrain_reconstructor.rhythm.network import Networks, shipped
from pulsetrain_reconstructor.rhythm.rate import Rate
from pulsetrain_reconstructor.rhythm.runs import NORMAL, SUPRAVENTRICULAR, UNKNOWN

Seconds = NDArray[np.float64]

_PART = 1 << 17  # samples
_LONGEST_PAUSE_S = 30  # among beat times alone; a longer interval may as well be lost signal
_ONSET_S = 1.5  # an episode may have begun this much earlier than it is dated
# A late verdict overrules what was told meanwhile: fibrillation looks like a run at first.
_OVERRULED = {"vf": ("vt", "svt", "couplet", "no_beats", "unreadable"), "af": ("svt",), "unreadable": ("no_beats",)}


class TimedEpisode(NamedTuple):
    kind: str
    start_s: float
    end_s: float
    value: float  # bpm: the extreme for rate_high and rate_low, the mean for vt and svt. Otherwise seconds.
    beats: int  # of a run

    @classmethod
    def of(cls, episode: Episode, fs: float) -> Self:
        return cls(episode.kind, episode.first / fs, episode.last / fs, episode.value, episode.beats)


@dataclass(frozen=True)
class Findings:
    times: Seconds
    beats: NDArray[Any]  # LABELLED
    episodes: list[TimedEpisode]  # in order of their start
    recorded: Seconds  # a row for each stretch that was analysed: its start and end
    has_signal: bool = True  # or only beat times were known

    @classmethod
    def of(
        cls,
        times: Seconds,
        beats: NDArray[Any],
        episodes: Iterable[TimedEpisode],
        recorded: ArrayLike,
        has_signal: bool = True,
    ) -> Self:
        """An episode is dated back to its onset, over beats and runs that were already told. This drops those."""
        kept = sorted(episodes, key=lambda episode: (episode.start_s, episode.kind))
        for kind, overruled in _OVERRULED.items():
            if all(episode.kind != kind for episode in kept):
                continue
            ends = np.array([episode[1:3] for episode in kept]).reshape(-1, 2)
            covered = np.all(inside(ends, merged(stretches(kept, kind) - np.array([_ONSET_S, 0]))), axis=1)
            kept = [each for each, gone in zip(kept, covered, strict=True) if not (gone and each.kind in overruled)]
        uncounted = stretches(kept, *UNCOUNTED)
        counted = ~inside(times, uncounted)
        times, beats = times[counted], beats[counted]
        beats["follows"][1:] &= np.diff(np.searchsorted(uncounted[:, 0], times)) == 0
        beats["follows"][:1] = False
        beats["label"][(beats["label"] == SUPRAVENTRICULAR) & inside(times, stretches(kept, "af"))] = NORMAL
        slack = np.array([0, HARMLESS_GAP_S])
        return cls(times, beats, kept, merged(merged(recorded) + slack) - slack, has_signal)

    def analysable(self) -> Seconds:
        return without(self.recorded, stretches(self.episodes, "unreadable"))

    @classmethod
    def at_rate(cls, parts: Iterable[Found], fs: float, recorded: ArrayLike, has_signal: bool = True) -> Self:
        """From all that one analysis gave. `recorded` is in samples."""
        parts = list(parts)
        beats = np.concatenate([part.beats for part in parts])
        latest = {episode[:2]: episode for part in parts for episode in part.episodes}
        episodes = [TimedEpisode.of(episode, fs) for episode in latest.values()]
        return cls.of(beats["sample"] / fs, beats, episodes, np.asarray(recorded) / fs, has_signal)


def analyse(
    mv: NDArray[Any], beats: ArrayLike, fs: float, limits: Limits = DEFAULT_LIMITS, networks: Networks | None = None
) -> Findings:
    """A whole recording, NaN in gaps, with the detector's beats."""
    analysis, beats, parts, recorded = Analysis(fs, 0, networks), np.unique(beats), [], [np.zeros((0, 2), int)]
    for first in range(0, len(mv), _PART):
        part = mv[first : first + _PART]
        parts.append(analysis.feed(part, beats, limits))
        recorded.append(first + np.flatnonzero(np.diff(np.isfinite(part), prepend=False, append=False)).reshape(-1, 2))
    return Findings.at_rate([*parts, analysis.finish(limits)], fs, np.concatenate(recorded))


def analyse_times(
    samples: ArrayLike, fs: float, limits: Limits = DEFAULT_LIMITS, networks: Networks | None = None
) -> Findings:
    """Beat times with no signal show rates, pauses and atrial fibrillation, and no beat's class."""
    book, rate, atria, network = Book(fs), Rate(), Atria(), (networks or shipped()).intervals
    ordered = np.unique(np.asarray(samples, np.int64))
    beats = np.zeros(len(ordered), LABELLED)
    beats["sample"], beats["label"] = ordered, UNKNOWN
    beats["follows"][1:] = np.diff(ordered) < _LONGEST_PAUSE_S * fs
    for sample, interval in zip(ordered[1:].tolist(), np.diff(ordered).tolist(), strict=True):
        if interval < limits.pause_s * fs:
            atria.follow(book, network, sample, interval / fs, 0.0)
        else:
            book.note("pause" if interval < _LONGEST_PAUSE_S * fs else "no_beats", sample - interval, sample - 1)
        if interval < _LONGEST_PAUSE_S * fs:
            rate.follow(book, sample, interval, interval, limits)
        else:
            rate.forget(book)
    atria.conclude(book, network)
    episodes: list[Episode] = book.take_changes()
    recorded = np.column_stack([ordered[:-1], ordered[1:]])[beats["follows"][1:]]
    return Findings.at_rate([Found(beats, episodes)], fs, recorded, has_signal=False)


def with_unanalysed(found: Findings, detected: NDArray[np.int64], fs: float) -> tuple[NDArray[np.int64], NDArray[Any]]:
    """The beats' samples and labels, with the detector's own where there has been no analysis."""
    detected = detected[~inside((detected + 0.5) / fs, found.recorded)]
    samples = np.append(found.beats["sample"], detected)
    order = np.argsort(samples, kind="stable")
    return samples[order], np.append(found.beats["label"], np.full(len(detected), UNKNOWN))[order]


def stretches(episodes: Iterable[TimedEpisode], *kinds: str) -> Seconds:
    return merged([(episode.start_s, episode.end_s) for episode in episodes if episode.kind in kinds])


def merged(rows: ArrayLike) -> Seconds:
    """Rows of start and end, in order, with those that touch made one."""
    ends = np.asarray(rows, np.float64).reshape(-1, 2)
    if len(ends) < 2:
        return ends
    ends = ends[np.argsort(ends[:, 0], kind="stable")]
    reached = np.maximum.accumulate(ends[:, 1])
    opens = np.append(True, ends[1:, 0] > reached[:-1])
    return np.column_stack([ends[opens, 0], reached[np.roll(opens, -1)]])


def inside(times: ArrayLike, rows: Seconds) -> NDArray[np.bool_]:
    """`rows` as `merged` gives them."""
    return np.asarray(np.searchsorted(rows[:, 0], times, "right") > np.searchsorted(rows[:, 1], times, "left"))


def without(rows: Seconds, removed: Seconds) -> Seconds:
    if not len(removed):
        return merged(rows[rows[:, 0] < rows[:, 1]])
    edges = np.unique(np.concatenate([rows.ravel(), removed.ravel()]))
    middles = (edges[:-1] + edges[1:]) / 2
    return merged(np.column_stack([edges[:-1], edges[1:]])[inside(middles, rows) & ~inside(middles, removed)])


def seconds_between(rows: Seconds, edges: ArrayLike = (-np.inf, np.inf)) -> Seconds:
    """How much of the rows lies between each edge and the next."""
    totals = np.cumsum(np.column_stack([np.zeros(len(rows)), rows[:, 1] - rows[:, 0]]))
    return np.diff(
        np.interp(np.asarray(edges), rows.ravel(), totals) if len(rows) else np.zeros_like(edges, np.float64)
    )
