"""Tries transforms, methods and shares on one signal or image, and recommends the best."""

from typing import Any, NamedTuple

import numpy as np

from pulsetrain_errors import InputError
from pulsetrain_workbench import trial
from pulsetrain_workbench.arrays import Floats, Progress, no_progress, part_of
from pulsetrain_workbench.catalogue import methods
from pulsetrain_workbench.registry import Kind
from pulsetrain_workbench.sensing import MAX_DENSE_LENGTH
from pulsetrain_workbench.transforms import longest
from pulsetrain_workbench.trial import Choice, Setup, Trial

SHARES = (0.15, 0.3, 0.5, 0.7)
GOOD_PRDN = 9.0
_TRANSFORMS = {
    "signal": ("dct", "dft", "db4", "hermite", "hats", "identity"),
    "image": ("block-dct", "db4"),
    "channels": ("dct", "db4"),
}
_ITERATIONS = 400  # enough to rank them


class Sweep(NamedTuple):
    trials: list[Trial]
    best: Trial
    advice: str


def sweep(x: Floats, setup: Setup, progress: Progress = no_progress) -> Sweep:
    """The best is the method with the least error at the lowest share that reaches a PRDN of 9."""
    x = trial.checked(x, setup.multichannel)
    if len(x) > MAX_DENSE_LENGTH or not np.ptp(x, -1 if setup.multichannel else None).any():
        raise InputError(f"a sweep takes up to {MAX_DENSE_LENGTH:,} samples, which must not all be equal")
    plan = [(share, choice) for share in SHARES for choice in _choices(x, trial.kind_of(x, setup.multichannel))]
    trials = [
        trial.run(x, setup.model_copy(update={"share": share}), choice, progress=part_of(progress, index, len(plan)))
        for index, (share, choice) in enumerate(plan)
    ]
    count = len(plan) // len(SHARES)
    leaders = [
        min(trials[at : at + count], key=lambda each: each.measures["prdn"]) for at in range(0, len(plan), count)
    ]
    good = [leader for leader in leaders if leader.measures["prdn"] <= GOOD_PRDN]
    best = good[0] if good else leaders[-1]
    how = f"{best.method}{f' in {best.transform}' if best.transform else ''}, from {best.share:.0%} ({best.sensing})"
    verdict = "The fewest measurements that reach" if good else "Nothing tried reaches"
    return Sweep(
        trials, best, f"{verdict} a PRDN of {GOOD_PRDN:g}%. Best: {how}, with a PRDN of {best.measures['prdn']:.2f}%."
    )


def _choices(x: Floats, kind: Kind) -> list[Choice]:
    found = []
    for method in methods(kind):
        if method.swept:
            usable = [
                name
                for name in _TRANSFORMS[method.kind]
                if name in method.transforms and len(x) <= (longest(name) or len(x))
            ]
            quick: dict[str, Any] = (
                {"iterations": _ITERATIONS} if "iterations" in method.parameters.model_fields else {}
            )
            found += [Choice(method=method.name, transform=name, parameters=quick) for name in usable or [None]]  # type: ignore[list-item]
    return found
