"""Scores the episodes behind pause and rate notices against those that the beat labels give."""

from collections import Counter

import numpy as np

from pulsetrain_reconstructor.rhythm.episodes import Limits
from pulsetrain_reconstructor.rhythm.findings import analyse
from pulsetrain_reconstructor.rhythm.rate import RATE_SPAN_S
from pulsetrain_recordings.recording import Recording
from pulsetrain_sim.evaluation.labels import Labels

# The defaults are seldom crossed in these records, so tighter limits are scored too.
LIMITS = {"default": Limits(), "tight": Limits(50, 120, 2.0)}
_REJOIN_S = 30

Stretch = tuple[int, int]


def score_notices(rebuilt: Recording, labels: Labels) -> Counter[str]:
    """Counts named like "default pause labelled". Episodes match if they overlap; flutter is left out."""
    counts: Counter[str] = Counter()
    flutter = [(int(first), int(last)) for first, last in labels.flutter]
    beats = np.zeros(0, np.int64) if rebuilt.beats is None else rebuilt.beats
    for setting, limits in LIMITS.items():
        episodes = analyse(rebuilt.mv, beats, rebuilt.fs, limits).episodes
        for kind, stretches in _labelled(labels.beats[labels.beats < len(rebuilt.mv)], rebuilt.fs, limits).items():
            raised = [(round(e.start_s * rebuilt.fs), round(e.end_s * rebuilt.fs)) for e in episodes if e.kind == kind]
            true, told = ([each for each in some if not _touches(each, flutter)] for some in (stretches, raised))
            counts[f"{setting} {kind} labelled"] = len(true)
            counts[f"{setting} {kind} found"] = sum(_touches(each, raised) for each in true)
            counts[f"{setting} {kind} false"] = sum(not _touches(each, stretches) for each in told)
    return counts


def _labelled(beats: np.ndarray, fs: float, limits: Limits) -> dict[str, list[Stretch]]:
    long = np.flatnonzero(np.diff(beats) >= limits.pause_s * fs)
    found: dict[str, list[Stretch]] = {
        "pause": [(beats[at], beats[at + 1]) for at in long],
        "rate_high": [],
        "rate_low": [],
    }
    for last, first in enumerate(np.searchsorted(beats, beats - RATE_SPAN_S * fs, "right") - 1):
        if first < 0:
            continue
        bpm, span = 60 * fs * (last - first) / (beats[last] - beats[first]), (beats[first], beats[last])
        slow = bpm < limits.low_bpm and not ((long >= first) & (long < last)).any()  # else it is told as a pause
        if bpm > limits.high_bpm or slow:
            episodes = found["rate_low" if slow else "rate_high"]
            rejoins = episodes and span[0] <= episodes[-1][1] + _REJOIN_S * fs
            episodes.append((episodes.pop()[0], span[1]) if rejoins else span)
    return found


def _touches(stretch: Stretch, others: list[Stretch]) -> bool:
    return any(first < stretch[1] and stretch[0] < last for first, last in others)
