"""The three papers' experiments rerun, seeded. Each verdict names the section that makes the claim."""

from collections.abc import Callable
from pathlib import Path

from pulsetrain_workbench.reproduce import multi_structural, reshaped_tv, sparse_analyzer
from pulsetrain_workbench.reproduce.report import Report

Experiment = Callable[[Path, bool], Report]

EXPERIMENTS: dict[str, Experiment] = {
    "sparse-analyzer": sparse_analyzer.run,
    "reshaped-tv": reshaped_tv.run,
    "blocks": multi_structural.blocks,
    "ecg": multi_structural.ecg,
    "emg": multi_structural.emg,
    "mri": multi_structural.mri,
}
GROUPS = {
    "multi-structural": ("blocks", "ecg", "emg", "mri"),
    "all": tuple(EXPERIMENTS),
}
