"""How far compression moves what a cardiologist measures, on lead II of LUDB. Run: python -m benchmarks.waves FOLDER

A record lasts 10 s, so the node first trains on copies: of the record itself, and then of another patient's.
Heights are read between the cardiologists' boundaries, and intervals by NeuroKit's prominence delineator.
It needs `pip install neurokit2`, which is in no extra because it would hold setuptools back for everyone.
"""

import sys
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import neurokit2
import numpy as np
import wfdb
from numpy.typing import NDArray

import pulsetrain
from pulsetrain import Recording
from pulsetrain_recordings.samples import Samples
from pulsetrain_sim.node.accelerate import accelerate

COPIES = 14
ST_AFTER_S = 0.06  # the J point
LEVEL_S = 0.02  # the PR segment's end is the zero of every height

Wave = tuple[int, int, int]  # onset, peak and offset
Measures = dict[str, NDArray[np.float64]]  # of each beat


def labelled_beats(record: Path) -> list[dict[str, Wave]]:
    """Each QRS ("N"), with the P before it and the T after it where those are labelled."""
    labels = wfdb.rdann(str(record), "ii")
    marks = "".join(labels.symbol)
    waves = [
        (marks[at + 1], tuple(labels.sample[at : at + 3]))
        for at in range(len(marks) - 2)
        if marks[at : at + 3 : 2] == "()"
    ]
    beats = []
    for before, wave, after in zip([("", ()), *waves], waves, [*waves[1:], ("", ())], strict=False):
        if wave[0] == "N":
            beats.append(dict([wave, *[before] * (before[0] == "p"), *[after] * (after[0] == "t")]))
    return beats


def heights(mv: Samples, fs: float, beats: list[dict[str, Wave]]) -> Measures:
    found, width = defaultdict(list), round(LEVEL_S * fs)
    for beat in beats:
        onset, _, offset = beat["N"]
        level, st = mv[onset - width : onset].mean(), offset + round(ST_AFTER_S * fs) - width // 2
        found["P amplitude, µV"].append(np.ptp(mv[beat["p"][0] : beat["p"][2] + 1]) if "p" in beat else np.nan)
        found["QRS amplitude, µV"].append(np.ptp(mv[onset : offset + 1]))
        found["ST level, µV"].append(mv[st : st + width].mean() - level)
    return {name: 1000 * np.array(values, np.float64) for name, values in found.items()}


def intervals(p_onset: Samples, onset: Samples, offset: Samples, t_offset: Samples, fs: float) -> Measures:
    spans = {"PR, ms": onset - p_onset, "QRS, ms": offset - onset, "QT, ms": t_offset - onset}
    return {name: (1000 / fs * span).astype(np.float64) for name, span in spans.items()}


def delineated(mv: Samples, fs: float, beats: list[dict[str, Wave]]) -> Measures:
    """Only where the cardiologists saw the wave."""
    clean, peaks = neurokit2.ecg_clean(mv, fs), np.array([beat["N"][1] for beat in beats])
    found = neurokit2.ecg_delineate(clean, peaks, round(fs), method="prominence")[1]
    marks = (np.array(found[f"ECG_{name}"], float) for name in ("P_Onsets", "R_Onsets", "R_Offsets", "T_Offsets"))
    p_onset, onset, offset, t_offset = marks
    seen = labelled(fs, beats)
    return {name: span + 0 * seen[name] for name, span in intervals(p_onset, onset, offset, t_offset, fs).items()}


def labelled(fs: float, beats: list[dict[str, Wave]]) -> Measures:
    def marks(wave: str, end: int) -> Samples:
        return np.array([beat[wave][end] if wave in beat else np.nan for beat in beats])

    return intervals(marks("p", 0), marks("N", 0), marks("N", 2), marks("t", 2), fs)


def after_training(original: Recording, teacher: Recording) -> Samples:
    opening = np.round(np.tile(teacher.mv, COPIES) * original.gain) / original.gain
    joined = replace(original, mv=np.concatenate([opening, original.mv]))
    return pulsetrain.decode(pulsetrain.encode(joined)).mv[len(opening) :]


def main() -> None:
    accelerate()
    warnings.filterwarnings("ignore", "some peaks have a prominence of 0")
    headers = sorted(Path(sys.argv[1]).glob("*.hea"))
    records = [pulsetrain.read(header, channel="ii") for header in headers]
    moved, missed = defaultdict(list), defaultdict(list)
    for number, (header, original) in enumerate(zip(headers, records, strict=True)):
        beats, fs = labelled_beats(header.with_suffix("")), original.fs
        traces = (original.mv, *(after_training(original, records[number - back]) for back in (0, 1)))
        before, own, other = (heights(mv, fs, beats) | delineated(mv, fs, beats) for mv in traces)
        for name in before:
            moved[name].append(np.stack([own[name], other[name]]) - before[name])
        for name, truth in labelled(fs, beats).items():
            missed[name].extend(before[name] - truth)
    print("| measure | beats | own templates | another patient's | the delineator's own miss |")
    for name, parts in moved.items():
        changes = np.concatenate(parts, axis=1)
        cells = [*map(summary, changes), summary(np.array(missed[name])) if name in missed else ""]
        print(f"| {name} | {np.isfinite(changes[0]).sum()} | {' | '.join(cells)} |")


def summary(changes: NDArray[np.float64]) -> str:
    """The mean; then the median size, and the 95th percentile."""
    median, most = np.nanpercentile(np.abs(changes), [50, 95])
    return f"{np.nanmean(changes):+.0f}; {median:.0f}, {most:.0f}"


if __name__ == "__main__":
    main()
