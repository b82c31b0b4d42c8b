"""All that the server may know of the workbench: what a job can ask for, and the program that runs jobs."""

from pulsetrain_workbench.sensing import MAX_DENSE_LENGTH
from pulsetrain_workbench.sources import BUILT_IN, MAX_CHANNELS, MAX_SAMPLES, MAX_SIDE, files_in
from pulsetrain_workbench.trial import Choice, Setup

JOBS = "pulsetrain_workbench.jobs"  # for `python -m`

__all__ = [
    "BUILT_IN",
    "JOBS",
    "MAX_CHANNELS",
    "MAX_DENSE_LENGTH",
    "MAX_SAMPLES",
    "MAX_SIDE",
    "Choice",
    "Setup",
    "files_in",
]
