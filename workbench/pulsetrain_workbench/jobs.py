"""The page's jobs, in a process of their own: one JSON line in, then progress and results as JSON lines out."""

import json
import os
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from pulsetrain_errors import PulsetrainError
from pulsetrain_reconstructor.pursuit.inputs import doubles
from pulsetrain_workbench import sources, trial
from pulsetrain_workbench.arrays import Array, part_of
from pulsetrain_workbench.catalogue import catalogue
from pulsetrain_workbench.sweep import SHARES, sweep
from pulsetrain_workbench.trial import Choice, Setup, Trial

Emit = Callable[[dict[str, Any]], None]


def _listed(values: Array) -> Any:
    """Six digits of the largest value are more than a plot shows."""
    digits = 6 - int(np.log10(max(float(np.abs(values).max(initial=0)), 1e-200)))
    return np.round(values.astype(np.float64), digits).tolist()


def _shown(found: Trial) -> dict[str, Any]:
    views = {name: view for name, view in found._views.items() if found.rebuilt.ndim == 1 or "coefficients" not in name}
    return found.summary() | {name: _listed(view) for name, view in (views | {"rebuilt": found.rebuilt}).items()}


def _source(job: dict[str, Any]) -> sources.Source:
    if "sparse" in job:
        return sources.sparse_signal(**job["sparse"])
    if "values" in job:
        return sources.Source("", np.array(job["values"]), job["fs"])
    if job.get("multichannel"):
        return sources.load_channels(job["name"], job["multichannel"], job.get("fs"))
    return sources.load(job["name"], job.get("channel"), job.get("fs"))


def work(job: dict[str, Any], emit: Emit) -> None:
    if job["task"] == "catalogue":
        emit(catalogue() | {"built_in": {name: title for name, (title, _) in sources.BUILT_IN.items()}})
        return
    if job["task"] == "source":
        source = _source(job)
        emit(
            {
                "name": source.name,
                "values": source.values.tolist(),
                "fs": source.fs,
                "notes": source.notes,
                "qrs": source.qrs,
                "channels": source.channels,
            }
        )
        return
    told_at = 0.0

    def progress(done: float) -> None:
        nonlocal told_at
        if time.monotonic() - told_at > 0.2:
            told_at = time.monotonic()
            emit({"progress": done})

    whole, setup, start = doubles(job["values"], "signal"), Setup(**job["setup"]), job["start"]
    x = whole if whole.ndim == 2 else whole[start : start + job["length"]]
    if job["task"] == "sweep":
        found = sweep(x, setup, progress)
        rows = [
            each.summary() | {"asked": SHARES[at * len(SHARES) // len(found.trials)]}
            for at, each in enumerate(found.trials)
        ]
        emit({"trial": _shown(found.best), "sweep": rows, "advice": found.advice})
    for index, choice in enumerate(job["choices"]):
        share = part_of(progress, index, len(job["choices"]))
        emit({"trial": _shown(trial.run(x, setup, Choice(**choice), (whole, start), share))})


def main() -> None:
    if hasattr(os, "nice"):
        os.nice(15)  # monitoring comes first
    answers, sys.stdout = sys.stdout, sys.stderr

    def emit(event: dict[str, Any]) -> None:
        print(json.dumps(event, allow_nan=False), file=answers, flush=True)

    for line in sys.stdin:
        try:
            work(json.loads(line), emit)
        except PulsetrainError as error:
            emit({"error": str(error)})
        except (ArithmeticError, MemoryError, ValueError):
            emit({"error": "the computation broke down on these values"})
        emit({})


if __name__ == "__main__":
    main()
