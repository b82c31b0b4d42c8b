"""The rhythm analysis from Python."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pulsetrain_errors import InputError
from pulsetrain_reconstructor.rhythm.findings import Findings, TimedEpisode, analyse
from pulsetrain_reconstructor.rhythm.runs import LABELS, SYMBOLS
from pulsetrain_reconstructor.rhythm.summary import Summary, summarize
from pulsetrain_recordings import formats
from pulsetrain_recordings.recording import Episode, Recording
from pulsetrain_sim import playback
from pulsetrain_sim.capture import Capture
from pulsetrain_sim.node.detecting import detect


class Beat(NamedTuple):
    t_s: float
    label: str  # N, S, V, paced or unknown
    group: int  # beats of one shape share it


@dataclass(frozen=True)
class Rhythm:
    """What the analysis found. Times are seconds from the first sample."""

    beats: list[Beat] = field(repr=False)
    episodes: list[TimedEpisode]
    summary: Summary = field(repr=False)

    def annotate(self, recording: Recording) -> Recording:
        """The recording with these beats and episodes, which `write` puts into WFDB and EDF+ files."""
        samples = np.rint(np.array([beat.t_s for beat in self.beats]) * recording.fs).clip(0, len(recording.mv) - 1)
        symbols = "".join(SYMBOLS[LABELS.index(beat.label)] for beat in self.beats)
        episodes = tuple(Episode(*episode[:3]) for episode in self.episodes)
        return replace(
            recording, beats=samples.astype(np.int64), beat_symbols=symbols, episodes=episodes, corrected=False
        )


def rhythm(source: Recording | Capture, *, beats_s: ArrayLike | None = None) -> Rhythm:
    """Beat classes, episodes and a summary: aids, not diagnoses. A capture gives just what a server finds in it.

    `beats_s` gives the beats' times, in place of the node's detector.
    """
    return presented(findings_of(prepared(source, beats_s)))


def prepared(source: Recording | Capture, beats_s: ArrayLike | None = None) -> Recording:
    """At a node's rate, with the beats that the analysis starts from. A file's own labels are not used."""
    if not isinstance(source, Recording | Capture):
        raise InputError(f"expected a Recording or a Capture, not {type(source).__name__}: `read` opens a file")
    recording = playback.rebuild(source, as_analysed=True) if isinstance(source, Capture) else formats.for_node(source)
    if beats_s is not None:
        times = np.asarray(beats_s)
        if times.ndim != 1 or times.dtype.kind not in "fiu" or not np.isfinite(times).all():
            raise InputError("beats_s is one row of finite times in seconds")
        beats = np.rint(times.clip(-1, recording.seconds + 1) * recording.fs).astype(np.int64)
    elif recording.reconstructed and recording.beats is not None and not recording.beat_symbols:
        return recording  # they are the node's own
    else:
        beats = detect(recording)
    return replace(recording, beats=beats, beat_symbols="")


def findings_of(recording: Recording) -> Findings:
    assert recording.beats is not None
    return analyse(recording.mv, recording.beats, recording.fs)


def presented(found: Findings) -> Rhythm:
    rows = zip(found.times.tolist(), found.beats["label"].tolist(), found.beats["group"].tolist(), strict=True)
    return Rhythm([Beat(t_s, LABELS[label], group) for t_s, label, group in rows], found.episodes, summarize(found))
