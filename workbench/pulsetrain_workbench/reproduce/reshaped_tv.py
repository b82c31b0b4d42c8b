"""Mandić and Martinović, "Biomedical Signals Reconstruction Under the Compressive Sensing Approach": Table I.

Section III draws the measurements from the square's 2-D DCT. Section IV speaks of samples, so both are run.
"""

from pathlib import Path
from typing import Any

import numpy as np

from pulsetrain_workbench import trial
from pulsetrain_workbench.arrays import Floats
from pulsetrain_workbench.drawing import draw
from pulsetrain_workbench.reproduce.report import Report, find
from pulsetrain_workbench.trial import Choice, Setup, Trial

_PERCENTS = range(30, 95, 5)
_PUBLISHED = {
    "ECG": (52.089, 28.819, 21.793, 13.55, 7.5845, 4.033, 2.6299,
            1.2356, 0.68938, 0.27915, 0.18973, 0.040406, 0.019434),
    "blood pressure": (373.27, 176.51, 72.31, 31.305, 11.525, 3.418, 1.5991,
                       1.242, 0.028419, 0.018064, 0.012232, 0.0092771, 0.0076873),
    "respiration": (14.43, 7.6239, 3.8149, 1.6361, 0.61697, 0.34745, 0.091887,
                    0.10072, 0.018274, 0.016685, 0.014737, 0.012061, 0.010572),
}  # fmt: skip
_CHANNELS = {"ECG": "MCL1", "blood pressure": "ABP", "respiration": "RESP"}
_LENGTH = 4096
_READINGS: dict[str, dict[str, Any]] = {"coefficients": {"low": 0}, "samples": {"measure": "samples"}}
_BEYOND_THE_PAPER: dict[str, dict[str, Any]] = {"low=0.5": {"low": 0.5}, "our default": {}}


def run(data: Path, quick: bool) -> Report:
    every, draws = (3, 5) if quick else (1, 20)
    report = Report(f"{_LENGTH:,} samples of MIMIC record 03700181, not the paper's signals; means of {draws} draws")
    percents, errors, prdns = list(_PERCENTS)[::every], {}, {}
    at_45 = percents.index(45)
    for name, channel in _CHANNELS.items():
        x = find(data, "03700181.hea", channel).values[:_LENGTH]
        trials = {way: _trials(x, percents, draws, given) for way, given in (_READINGS | _BEYOND_THE_PAPER).items()}
        errors[f"MSE, {name}"] = {way: _mean(some, "mse") for way, some in trials.items()} | {
            "published (other data and units)": np.array(_PUBLISHED[name][::every])
        }
        prdns[f"PRDN %, {name}"] = {way: _mean(some, "prdn") for way, some in trials.items()}
        report.figures[name.replace(" ", "-")] = draw(x, [some[at_45][0] for some in trials.values()], labels=[*trials])
    for reading in _READINGS:
        found = {name: prdns[f"PRDN %, {name}"][reading][at_45] for name in _CHANNELS}
        report.recovered("IV", f"the three signals are recovered from 45% of the {reading}", found)
    report.curves("mse", percents, "% measured", errors)
    report.curves("prdn", percents, "% measured", prdns)
    return report


def _trials(x: Floats, percents: list[int], draws: int, parameters: dict[str, Any]) -> list[list[Trial]]:
    choice = Choice(method="reshaped-tv", parameters=parameters)
    return [
        [trial.run(x, Setup(share=percent / 100, seed=seed), choice) for seed in range(draws)] for percent in percents
    ]


def _mean(trials: list[list[Trial]], measure: str) -> Floats:
    return np.array([np.mean([each.measures[measure] for each in row]) for row in trials])
