"""A study's figures. One that cannot be known is None, never 0."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pulsetrain_reconstructor.rhythm.episodes import KINDS
from pulsetrain_reconstructor.rhythm.findings import Findings, Seconds, inside, seconds_between, stretches, without
from pulsetrain_reconstructor.rhythm.rate import RATE_SPAN_S
from pulsetrain_reconstructor.rhythm.runs import LABELS, NORMAL, SUPRAVENTRICULAR, UNKNOWN, VENTRICULAR

NOT_LOOKED_FOR = (
    "ST change and ischaemia",
    "QT and PR intervals",
    "heart block, other than as a pause or a low rate",
    "bundle branch block and pre-excitation",
    "atrial flutter with regular conduction",
    "pacemaker faults",
)
NEEDS_SIGNAL = ("vf", "vt", "svt", "bigeminy", "couplet", "unreadable")
_TIMELY = 0.2  # a normal interval is within this share of the one before
_FEWEST_NORMAL = 10


@dataclass(frozen=True)
class Moment:
    value: float
    start_s: float
    end_s: float


@dataclass(frozen=True)
class BeatRun:
    beats: int
    bpm: float
    start_s: float
    end_s: float


@dataclass(frozen=True)
class Step:
    """An hour, say. The lowest and highest rate are over ten seconds."""

    start_s: float
    analysable_s: float
    af_s: float
    beats: int
    v_beats: int
    s_beats: int
    rate_min: float | None
    rate_mean: float | None
    rate_max: float | None


@dataclass(frozen=True)
class Summary:
    recorded_s: float
    analysable_s: float  # recorded, and not unreadable
    beats: dict[str, int]  # by label
    episodes: dict[str, int | None]  # by kind; None if it was not looked for
    af_s: float
    af_burden_percent: float | None  # of the analysable time
    v_burden_percent: float | None  # of the beats
    s_burden_percent: float | None
    longest_run: BeatRun | None  # of three or more V beats, at any rate
    fastest_run: BeatRun | None
    longest_pause: Moment | None  # in seconds
    rate_min: Moment | None
    rate_mean: float | None
    rate_max: Moment | None
    sdnn_ms: float | None
    rmssd_ms: float | None
    hours: list[Step]
    not_looked_for: tuple[str, ...]


def summarize(found: Findings, origin_s: float = 0.0) -> Summary:
    """Hours are counted from `origin_s`."""
    counts = np.bincount(found.beats["label"], minlength=len(LABELS)).tolist()
    kinds, rates = Counter(episode.kind for episode in found.episodes), _rates(found)
    (whole,) = _steps(found, rates, [-np.inf, np.inf])
    first, last = (found.recorded[[0, -1], [0, 1]] - origin_s) / 3600 if len(found.recorded) else (0, 0)
    classified, runs = sum(counts) * found.has_signal, ventricular_runs(found)
    pauses = [Moment(e.value, e.start_s, e.end_s) for e in found.episodes if e.kind == "pause"]
    unseen = () if found.has_signal else ("anything that needs the signal: beat classes, runs and fibrillation",)
    return Summary(
        float(seconds_between(found.recorded)[0]),
        whole.analysable_s,
        dict(zip(LABELS, counts, strict=True)),
        {kind: kinds[kind] if found.has_signal or kind not in NEEDS_SIGNAL else None for kind in KINDS},
        whole.af_s,
        _percent(whole.af_s, whole.analysable_s),
        _percent(whole.v_beats, classified),
        _percent(whole.s_beats, classified),
        max(runs, key=lambda run: (run.beats, run.bpm), default=None),
        max(runs, key=lambda run: run.bpm, default=None),
        max(pauses, key=lambda pause: pause.value, default=None),
        Moment(*rates[rates[:, 0].argmin()].tolist()) if len(rates) else None,
        whole.rate_mean,
        Moment(*rates[rates[:, 0].argmax()].tolist()) if len(rates) else None,
        *_variability(found),
        _steps(found, rates, origin_s + 3600 * np.arange(np.floor(first), np.ceil(last) + 1)),
        (*unseen, *NOT_LOOKED_FOR),
    )


def steps(found: Findings, edges: ArrayLike) -> list[Step]:
    """The figures between each edge and the next."""
    return _steps(found, _rates(found), edges)


def _steps(found: Findings, rates: Seconds, edges: ArrayLike) -> list[Step]:
    edges, labels, follows = np.asarray(edges, np.float64), found.beats["label"], found.beats["follows"]
    analysable = found.analysable()
    not_af = without(analysable, stretches(found.episodes, "af"))
    places = np.searchsorted(found.times, edges)

    def total(values: ArrayLike) -> list[float]:
        return list(np.diff(np.append(0, np.cumsum(values))[places]).tolist())

    intervals, lengths = total(follows), total(np.diff(found.times, prepend=0) * follows)
    whole, rest = seconds_between(analysable, edges), seconds_between(not_af, edges)
    ventricular, supraventricular = total(labels == VENTRICULAR), total(labels == SUPRAVENTRICULAR)
    beats = np.diff(places)
    return [
        Step(
            float(edges[at]),
            float(whole[at]),
            round(float(whole[at] - rest[at]), 6),
            int(beats[at]),
            int(ventricular[at]),
            int(supraventricular[at]),
            float(among.min()) if len(among) else None,
            60 * intervals[at] / lengths[at] if intervals[at] else None,
            float(among.max()) if len(among) else None,
        )
        for at, among in enumerate(np.split(rates[:, 0], np.searchsorted(rates[:, 2], edges))[1:-1])
    ]


def ventricular_runs(found: Findings) -> list[BeatRun]:
    is_v = found.beats["label"] == VENTRICULAR
    joined = is_v[1:] & is_v[:-1] & found.beats["follows"][1:]
    ends = np.flatnonzero(np.diff(joined, prepend=False, append=False)).reshape(-1, 2)
    ends = ends[ends[:, 1] - ends[:, 0] >= 2]
    return [
        BeatRun(last - first + 1, 60 * (last - first) / (end_s - start_s), start_s, end_s)
        for (first, last), (start_s, end_s) in zip(ends.tolist(), found.times[ends].tolist(), strict=True)
    ]


def _percent(part: float, whole: float) -> float | None:
    return 100 * part / whole if whole else None


def _rates(found: Findings) -> Seconds:
    """A row for each beat that ends ten seconds of true intervals: the rate, the start and the end."""
    times, breaks = found.times, np.cumsum(~found.beats["follows"])
    firsts = np.searchsorted(times, times - RATE_SPAN_S, "right") - 1
    lasts = np.flatnonzero((firsts >= 0) & (breaks[firsts] == breaks))
    firsts = firsts[lasts]
    return np.column_stack([60 * (lasts - firsts) / (times[lasts] - times[firsts]), times[firsts], times[lasts]])


def _variability(found: Findings) -> tuple[float | None, float | None]:
    """SDNN and RMSSD, from the intervals between normal beats outside atrial fibrillation."""
    normal = found.beats["label"] == (NORMAL if found.has_signal else UNKNOWN)
    normal &= ~inside(found.times, stretches(found.episodes, "af", "pause"))
    intervals, usable = 1000 * np.diff(found.times), normal[1:] & normal[:-1] & found.beats["follows"][1:]
    changes = np.diff(intervals)
    sudden = abs(changes) > _TIMELY * intervals[:-1]  # an ectopic beat that was not told apart, or a missed one
    usable[1:] &= ~(sudden & usable[:-1])
    paired = usable[1:] & usable[:-1]
    if paired.sum() < _FEWEST_NORMAL:
        return None, None
    return float(intervals[usable].std(ddof=1)), float(np.sqrt(np.mean(changes[paired] ** 2)))
