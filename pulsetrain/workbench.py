"""The sparse-recovery workbench from Python. docs/workbench.md lists the methods and their parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pulsetrain_errors import InputError
from pulsetrain_reconstructor.pursuit.inputs import check_values, positive, problem
from pulsetrain_workbench import trial
from pulsetrain_workbench.convex import solver
from pulsetrain_workbench.methods.structures import GROUP_SIZE, terms_for
from pulsetrain_workbench.problem import Recovery, recovery_of
from pulsetrain_workbench.registry import validated
from pulsetrain_workbench.sensing import Dense, require_dense
from pulsetrain_workbench.sweep import Sweep
from pulsetrain_workbench.sweep import sweep as _sweep
from pulsetrain_workbench.trial import Trial

__all__ = ["Recovery", "Sweep", "Trial", "analyze", "solve", "sweep"]


def analyze(
    x: ArrayLike,
    method: str,
    *,
    share: float = 0.5,
    transform: str | None = None,
    sensing: str | None = None,
    sigma: float | None = None,
    noise: float = 0,
    epsilon: float = 0,
    seed: int = 0,
    multichannel: bool = False,
    **parameters: Any,
) -> Trial:
    """Measure a share of a signal or image, recover it with a method, and score the result.

    With `multichannel`, the rows of x are channels of one recording.
    """
    shared = {"share": share, "noise": noise, "epsilon": epsilon, "seed": seed, "multichannel": multichannel}
    setup = validated(trial.Setup, shared)
    chosen = {"method": method, "transform": transform, "sensing": sensing, "sigma": sigma, "parameters": parameters}
    return trial.run(trial.checked(x, setup.multichannel), setup, validated(trial.Choice, chosen))


def sweep(x: ArrayLike, *, noise: float = 0, seed: int = 0, multichannel: bool = False) -> Sweep:
    """Try transforms, methods and shares, and recommend the best."""
    setup = validated(trial.Setup, {"noise": noise, "seed": seed, "multichannel": multichannel})
    return _sweep(trial.checked(x, setup.multichannel), setup)


def solve(
    matrix: ArrayLike,
    y: ArrayLike,
    structures: Mapping[str, float],
    *,
    epsilon: float = 0,
    group_size: int = GROUP_SIZE,
) -> Recovery:
    """min Σ λᵢ·fᵢ(Ψᵢx) subject to ‖y − Φx‖ ≤ ε, from measurements of your own.

    `structures` maps names such as "tv1", "tv2", "l1:db10", "group:dct" and "nuclear" to their weights λ.
    If y is a matrix, x is an image whose columns are each measured by Φ.
    """
    phi, measured, _ = problem(matrix, y, 1)
    check_values(phi, measured)
    require_dense(phi.shape[1], "Φ")
    if not all(0 <= value < np.inf for value in (epsilon, *structures.values())):
        raise InputError("ε and every weight must be finite and not negative")
    shape = (*measured.shape[1:], phi.shape[1])
    terms = terms_for(structures, shape, positive(group_size, "group_size"))
    found = recovery_of(solver.solve(terms, Dense(phi, shape), measured.T[None], epsilon))
    return Recovery(found.x.T, found.converged, found.iterations, found.note)
