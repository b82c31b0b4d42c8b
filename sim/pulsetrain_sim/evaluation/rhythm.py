"""Scores the rhythm analysis against a record's labels, in the manner of ANSI/AAMI EC57.

Unlike the standard it allows no learning period, and what lies in a stretch that we call unreadable counts as missed.
"""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pulsetrain_reconstructor.rhythm import findings
from pulsetrain_reconstructor.rhythm.analysis import Analysis
from pulsetrain_reconstructor.rhythm.findings import Findings, Seconds, inside, merged, seconds_between, without
from pulsetrain_reconstructor.rhythm.network import Networks
from pulsetrain_reconstructor.rhythm.runs import FAST_S, PACED, SUPRAVENTRICULAR, VENTRICULAR
from pulsetrain_recordings.formats.wfdb_beats import has_signal, read_beats
from pulsetrain_recordings.recording import Recording
from pulsetrain_sim.evaluation.beats import MATCH_S, nearest_offsets, percent
from pulsetrain_sim.evaluation.labels import Labels, read_labels

# A class's label, its symbols, and the symbols that count neither for it nor against it.
_CLASSES = {"v": (VENTRICULAR, "VrE", "FfQ?"), "s": (SUPRAVENTRICULAR, "AaJS", "Q?"), "paced": (PACED, "/", "fQ?")}
Counts = dict[str, Any]

_VF_S = (10, 15)  # by when it should be told; the last is also the shortest that counts
_VENTRICULAR_RHYTHMS = ("[", "VF", "VFL", "VFIB", "VT")


def score_record(recording: Recording, labels: Labels, networks: Networks | None = None) -> Counter[str]:
    """A recording with a detector's beats."""
    assert recording.beats is not None
    found = findings.analyse(recording.mv, recording.beats, recording.fs, networks=networks)
    counts = score_rhythm(found, labels, recording.fs)
    counts.update(_score_onsets(recording, labels, networks))
    return counts


def score_times(header: Path, networks: Networks | None = None) -> Counter[str] | None:
    """A labelled record with no signal, by its detector's beats if it has them. None for any other."""
    if header.suffix != ".hea" or not header.with_suffix(".atr").is_file() or has_signal(header):
        return None
    samples, fs, _ = read_beats(header, "qrs" if header.with_suffix(".qrs").is_file() else "atr")
    labels = read_labels(header, fs)
    return labels and score_rhythm(findings.analyse_times(samples, fs, networks=networks), labels, fs)


def patient_of(record: str) -> str:
    return record.rpartition("_")[0] or record  # CPSC names a record data_PATIENT_NUMBER


def score_rhythm(found: Findings, labels: Labels, fs: float) -> Counter[str]:
    """Counts and seconds. Nothing is judged in ventricular flutter or fibrillation, or after the recording."""
    counts: Counts = {}
    judged = without(found.recorded, merged(labels.flutter / fs))
    if found.has_signal:
        counts["seconds"] = seconds_between(found.recorded)[0]
        counts["unreadable seconds"] = seconds_between(findings.stretches(found.episodes, "unreadable"))[0]
        ours = np.array([episode[1:3] for episode in found.episodes if episode.kind == "vf"]).reshape(-1, 2)
        counts["vf false"] = (~_touching(ours, merged(labels.stretches(*_VENTRICULAR_RHYTHMS) / fs))).sum()
    # Some databases label no beats, or call every one N.
    if found.has_signal and len(labels.beats) and (not len(labels.flutter) or (labels.symbols != "N").any()):
        _count_beats(counts, found, labels, fs, judged)
        _count_runs(counts, found, labels, fs, judged)
        _count_fibrillation(counts, found, labels, fs, judged)
    elif not found.has_signal:
        _count_fibrillation(counts, found, labels, fs, judged)
    return Counter({name: np.asarray(value).item() for name, value in counts.items()})


def _score_onsets(recording: Recording, labels: Labels, networks: Networks | None = None) -> Counter[str]:
    """Whether vf or vt was told in time, from no more of the signal than had been recorded by then."""
    counts: Counter[str] = Counter()
    fs, analysis, reached = recording.fs, Analysis(recording.fs, 0, networks), -1
    for first, last in merged(labels.flutter).astype(np.int64).tolist():
        if min(last, len(recording.mv)) - first >= _VF_S[-1] * fs:
            counts["vf labelled"] += 1
            for seconds in _VF_S:
                part = recording.mv[analysis.position : first + round(seconds * fs)]
                told = analysis.feed(part, [] if recording.beats is None else recording.beats).episodes
                reached = max([reached, *(episode.last for episode in told if episode.kind in ("vf", "vt"))])
                counts[f"vf found in {seconds} s"] += reached >= first
    return counts


def rhythm_figures(counts: Counter[str]) -> dict[str, float | None]:
    figures: dict[str, float | None] = {}
    for name in (*_CLASSES, "vt", "af"):
        figures[f"{name}_labelled"] = round(counts[f"{name} labelled"])
        figures[f"{name}_sensitivity"] = percent(counts[f"{name} found"], counts[f"{name} labelled"])
        figures[f"{name}_predictivity"] = percent(
            counts[f"{name} told"] - counts[f"{name} false"], counts[f"{name} told"]
        )
    figures["af_specificity"] = percent(counts["af absent"] - counts["af false"], counts["af absent"])
    figures["vf_labelled"] = counts["vf labelled"]
    figures |= {f"vf_in_{s}_s": percent(counts[f"vf found in {s} s"], counts["vf labelled"]) for s in _VF_S}
    figures["vf_false"] = counts.get("vf false")
    return figures | {"unreadable": percent(counts["unreadable seconds"], counts["seconds"])}


def _count_beats(counts: Counts, found: Findings, labels: Labels, fs: float, judged: Seconds) -> None:
    true, symbols = labels.beats / fs, labels.symbols
    offsets = nearest_offsets(found.times, true)
    nearest = np.searchsorted(true, found.times + offsets - 1e-6)
    paired = np.where(abs(offsets) <= MATCH_S, symbols[nearest], "")
    for name, (label, right, either) in _CLASSES.items():
        told = (found.beats["label"] == label) & inside(found.times, judged) & ~np.isin(paired, list(either))
        hits = len(np.unique(nearest[told & np.isin(paired, list(right))]))
        counts[f"{name} labelled"] = (np.isin(symbols, list(right)) & inside(true, judged)).sum()
        counts[f"{name} found"], counts[f"{name} told"], counts[f"{name} false"] = hits, told.sum(), told.sum() - hits


def _count_runs(counts: Counts, found: Findings, labels: Labels, fs: float, judged: Seconds) -> None:
    """A true run has three V beats in a row above 100 bpm. Runs match if they overlap."""
    times, is_v = labels.beats / fs, np.isin(labels.beats, labels.ventricular)
    quick = np.flatnonzero(is_v[:-2] & is_v[1:-1] & is_v[2:] & (times[2:] - times[:-2] < 2 * FAST_S))
    edges = np.flatnonzero(np.diff(is_v, prepend=False, append=False)).reshape(-1, 2)
    true = times[edges[np.unique(np.searchsorted(edges[:, 1], quick))] - np.array([0, 1])]
    ours = np.array([episode[1:3] for episode in found.episodes if episode.kind == "vt"]).reshape(-1, 2)
    true, told = (rows[inside(rows, judged).all(axis=1)] for rows in (true, ours))
    counts["vt labelled"], counts["vt found"] = len(true), _touching(true, merged(ours)).sum()
    counts["vt told"], counts["vt false"] = len(told), (~_touching(told, true)).sum()


def _count_fibrillation(counts: Counts, found: Findings, labels: Labels, fs: float, judged: Seconds) -> None:
    """By time. Atrial flutter is left out."""
    judged = without(judged, merged(labels.stretches("AFL") / fs))
    absent, ours = without(judged, merged(labels.stretches("AFIB") / fs)), findings.stretches(found.episodes, "af")
    true = without(judged, absent)
    for whole, part, rows in (("labelled", "found", true), ("absent", "false", absent)):
        counts[f"af {whole}"] = seconds_between(rows)[0]
        counts[f"af {part}"] = counts[f"af {whole}"] - seconds_between(without(rows, ours))[0]
    counts["af told"] = counts["af found"] + counts["af false"]


def _touching(rows: Seconds, others: Seconds) -> NDArray[np.bool_]:
    return np.asarray(np.searchsorted(others[:, 0], rows[:, 1], "right") > np.searchsorted(others[:, 1], rows[:, 0]))
