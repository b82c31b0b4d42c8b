"""Weights λ by k-fold cross-validation on signals whose originals are known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from pulsetrain_errors import InputError
from pulsetrain_workbench.arrays import Floats, Progress, lengths, no_progress
from pulsetrain_workbench.convex.norms import Term
from pulsetrain_workbench.convex.solver import solve
from pulsetrain_workbench.sensing import Sensing

FOLDS = 10
_RANKING_TOLERANCE = 1e-2  # enough to tell weights apart


@dataclass(frozen=True)
class Tuning:
    """The terms with their chosen weights, and the mean relative ℓ2 error on seen and on held-out signals."""

    terms: list[Term]
    training_error: float
    held_out_error: float


def cross_validate(
    terms: Sequence[Term],
    sensing: Sensing,
    signals: Floats,
    y: Floats,
    epsilon: Floats | float = 0.0,
    factors: Sequence[float] | None = None,
    progress: Progress = no_progress,
) -> Tuning:
    """Keep the first weight and try every other at each of `factors` times its value."""
    if len(signals) < FOLDS:
        raise InputError(f"cross-validation needs {FOLDS} signals, not {len(signals)}")
    first, *others = terms
    factors = factors or ((1 / 16, 1 / 4, 1, 4, 16) if len(others) <= 2 else (1 / 5, 1, 5))
    candidates = [
        [
            first,
            *(replace(term, weight=term.weight * factor) for term, factor in zip(others, choice, strict=True)),
        ]
        for choice in product(factors, repeat=len(others))
    ]
    errors = np.empty((len(candidates), len(signals)))
    for index, candidate in enumerate(candidates):
        rebuilt = solve(candidate, sensing, y, epsilon, tolerance=_RANKING_TOLERANCE).x
        errors[index] = lengths(rebuilt - signals) / np.maximum(lengths(signals), 1e-300)
        progress((index + 1) / len(candidates))
    seen, held_out = [], []
    for fold in range(FOLDS):
        testing = np.arange(len(signals)) % FOLDS == fold
        best = errors[errors[:, ~testing].mean(axis=1).argmin()]
        seen.append(best[~testing].mean())
        held_out.append(best[testing].mean())
    return Tuning(candidates[int(errors.mean(axis=1).argmin())], float(np.mean(seen)), float(np.mean(held_out)))
