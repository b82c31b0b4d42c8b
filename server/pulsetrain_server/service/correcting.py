"""What a clinician's corrections make of one boot's beats and episodes."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pulsetrain_reconstructor.rhythm.episodes import Book, Episode
from pulsetrain_reconstructor.rhythm.findings import Findings, Seconds, TimedEpisode, inside, merged, seconds_between
from pulsetrain_reconstructor.rhythm.runs import LABELS, NORMAL, SUPRAVENTRICULAR, UNKNOWN, VENTRICULAR, Runs

_MADE_OF = {"vt": VENTRICULAR, "couplet": VENTRICULAR, "bigeminy": VENTRICULAR, "svt": SUPRAVENTRICULAR}
_ECTOPIC = (VENTRICULAR, SUPRAVENTRICULAR)
_FALSE_INTERVALS = ("pause", "no_beats", "rate_low", "rate_high")
_SAME_BEAT_S = 0.05
_JOINED = 2  # ectopic beats this many places apart may be of one pattern
# An episode may outgrow its verdict by a share of what was judged, within these seconds. Then it is new again.
_GROWTH, _LEAST_GROWTH_S, _MOST_GROWTH_S = 0.25, 1.0, 60.0


@dataclass(frozen=True)
class Reviewed(Findings):
    """A dismissed episode is among `verdicts` only."""

    verdicts: Mapping[TimedEpisode, str] = field(default_factory=dict)
    relabelled: Seconds = field(default_factory=lambda: np.zeros(0))  # the times of those beats


def relabel(
    beats: NDArray[Any], given: Iterable[tuple[NDArray[np.int64], str]], fs: float
) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """The beats with their new labels, and which of them were given one."""
    beats, touched, samples = beats.copy(), np.zeros(len(beats), bool), np.append(beats["sample"], 2**62)
    slack = round(_SAME_BEAT_S * fs)
    for wanted, label in given:
        places = np.searchsorted(samples, wanted - slack)
        places = places[samples[places] <= wanted + slack]
        beats["label"][places], touched[places] = LABELS.index(label), True
    return beats, touched


def ends_a_pattern(before: NDArray[Any], after: NDArray[Any]) -> bool:
    """Whether no run or bigeminy can reach right through these beats, by their old labels or their new."""
    ectopic = np.flatnonzero(np.isin(before["label"], _ECTOPIC) | np.isin(after["label"], _ECTOPIC))
    return not len(ectopic) or bool((np.diff(ectopic, prepend=-1, append=len(before)) > _JOINED).any())


def with_runs_anew(episodes: list[Episode], before: NDArray[Any], after: NDArray[Any], fs: float) -> list[Episode]:
    """Runs, couplets and bigeminy are found again by the analysis's own rules, wherever one of their beats changed."""
    for label in _ECTOPIC:
        was, now = before["label"] == label, after["label"] == label
        changes = np.append(0, np.cumsum(was != now))
        clusters = _clusters(was | now)
        clusters = clusters[changes[clusters[:, 1] + 1] > changes[clusters[:, 0]]]
        if not len(clusters):
            continue
        stale = inside([episode.first for episode in episodes], after["sample"][clusters])
        episodes = [e for e, gone in zip(episodes, stale, strict=True) if not (gone and _MADE_OF.get(e.kind) == label)]
        patterns = _clusters(now)
        changed = inside(patterns[:, 0], clusters.astype(float))
        for first, last in patterns[changed & (patterns[:, 1] > patterns[:, 0])].tolist():
            episodes += _patterns(after[max(first - 1, 0) : last + 1], label, fs)
    return episodes


def _clusters(chosen: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The first and last place of each."""
    places = np.flatnonzero(chosen)
    opens = np.diff(places, prepend=-2 * _JOINED) > _JOINED
    return np.column_stack([places[opens], places[np.roll(opens, -1)]])


def _patterns(beats: NDArray[Any], wanted: int, fs: float) -> list[Episode]:
    book, runs, previous = Book(fs), Runs(), None
    for sample, label, follows in beats[["sample", "label", "follows"]].tolist():
        interval = (sample - previous) / fs if follows and previous is not None else 0.0
        # With no usual interval, a run need not begin suddenly: the clinician has said what its beats are.
        runs.follow(book, sample, label if label == wanted else NORMAL, interval, math.inf, 0.0)
        previous = sample
    runs.interrupt(book)
    return book.take_changes()


def judged(found: Findings, said: Sequence[tuple[str, float, float, str]], relabelled: Seconds) -> Reviewed:
    """`said` has each verdict's kind, start, end and word, the oldest first."""
    if not said:
        return Reviewed(found.times, found.beats, found.episodes, found.recorded, relabelled=relabelled)
    verdicts = _verdicts(found.episodes, said)
    episodes, beats = [], found.beats
    for episode in found.episodes:
        if verdicts.get(episode) != "dismissed":
            episodes.append(episode)
            continue
        first, stop = np.searchsorted(found.times, [episode.start_s - 1e-6, episode.end_s + 1e-6])
        if episode.kind == "vf":  # no beat was counted in it, so it cannot pass for analysed
            episodes.append(episode._replace(kind="unreadable"))
        elif episode.kind in _MADE_OF:
            labels = beats["label"][first:stop]
            labels[labels == _MADE_OF[episode.kind]] = UNKNOWN
        elif episode.kind in _FALSE_INTERVALS:
            first, stop = np.searchsorted(found.times, [episode.start_s + 1e-6, episode.end_s - 1e-6])
            beats["follows"][first : stop + 1] = False
    return Reviewed(found.times, beats, episodes, found.recorded, verdicts=verdicts, relabelled=relabelled)


def _verdicts(episodes: list[TimedEpisode], said: Sequence[tuple[str, float, float, str]]) -> dict[TimedEpisode, str]:
    starts, ends = (np.array([episode[field] for episode in episodes]) for field in (1, 2))
    touching = defaultdict(list)
    for kind, start_s, end_s, word in said:
        for place in np.flatnonzero((starts < end_s) & (ends > start_s)).tolist():
            if episodes[place].kind == kind:
                touching[episodes[place]].append((word, start_s, end_s))
    verdicts = {}
    for episode, words in touching.items():
        latest = words[-1][0]
        seen_s = seconds_between(merged([each[1:] for each in words if each[0] == latest]), episode[1:3])[0]
        if episode.end_s - episode.start_s - seen_s <= np.clip(_GROWTH * seen_s, _LEAST_GROWTH_S, _MOST_GROWTH_S):
            verdicts[episode] = latest
    return verdicts
