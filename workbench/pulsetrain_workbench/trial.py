"""One trial: measure a known signal or image, recover it with one method, and score that."""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numba.core.event import TimingListener, install_listener
from numpy.typing import ArrayLike
from pydantic import BaseModel, Field

from pulsetrain_errors import InputError
from pulsetrain_reconstructor.pursuit.inputs import doubles
from pulsetrain_workbench.arrays import Array, Floats, Progress, no_progress
from pulsetrain_workbench.catalogue import find_method
from pulsetrain_workbench.convex.norms import L2, Term
from pulsetrain_workbench.convex.solver import solve
from pulsetrain_workbench.convex.tuning import FOLDS
from pulsetrain_workbench.measures import errors, gini, l1_norm
from pulsetrain_workbench.operators import IDENTITY
from pulsetrain_workbench.problem import Problem, as_shape
from pulsetrain_workbench.registry import STRICT, Kind, Method, validated
from pulsetrain_workbench.sensing import MAX_DENSE_LENGTH, SENSINGS, Selection
from pulsetrain_workbench.sources import MAX_CHANNELS, MAX_SIDE
from pulsetrain_workbench.transforms import HatDomain, domain_for

MAX_LENGTH = 65_536
_CLEARLY = 0.99  # of least squares' error
_NO_BETTER = "no better than least squares on the same measurements"


class Setup(BaseModel):
    """What all the methods of one comparison share."""

    model_config = STRICT
    share: float = Field(0.5, gt=0, le=1)
    seed: int = Field(0, ge=0, lt=2**32)
    noise: float = Field(0, ge=0, le=1, description="the noise's norm as a share of ‖y‖")
    epsilon: float = Field(0, ge=0, lt=1, description="the misfit allowed, as a share of ‖y‖")
    multichannel: bool = Field(False, description="the rows of the values are channels, not an image")


class Choice(BaseModel):
    model_config = STRICT
    method: str = Field(max_length=100)
    transform: str | None = Field(None, max_length=100)
    sensing: str | None = Field(None, max_length=100)
    sigma: float | None = Field(None, ge=0.01, le=10_000, description="the Hermite scale; by default that of least ℓ1")
    parameters: dict[str, Any] = Field({}, max_length=50)


@dataclass(frozen=True, eq=False)
class Trial:
    """`measures` has mse, prd, prdn, snr, psnr, l1, gini and seconds.

    `note` says why, if it has not converged or is no better than least squares.
    """

    method: str
    transform: str | None
    sensing: str
    share: float
    measures: dict[str, float]
    converged: bool
    note: str
    rebuilt: Floats = field(repr=False)
    _views: dict[str, Array] = field(repr=False)

    def summary(self) -> dict[str, Any]:
        """For JSON: a ratio with no finite value is None."""
        names = ("method", "transform", "sensing", "share", "converged", "note")
        measures = {name: value if np.isfinite(value) else None for name, value in self.measures.items()}
        return {name: getattr(self, name) for name in names} | measures


def kind_of(x: Floats, multichannel: bool) -> Kind:
    return "channels" if multichannel else "signal" if x.ndim == 1 else "image"


def checked(values: ArrayLike, multichannel: bool = False) -> Floats:
    x = doubles(values, "signal")
    if multichannel:
        if x.ndim != 2 or not (2 <= len(x) <= MAX_CHANNELS and 8 <= x.shape[1] <= MAX_DENSE_LENGTH):
            raise InputError(
                f"give 2 to {MAX_CHANNELS} channels, one a row, of 8 to {MAX_DENSE_LENGTH:,} samples,"
                f" not shape {x.shape}"
            )
    elif x.ndim not in (1, 2) or min(x.shape) < 8 or max(x.shape) > (MAX_LENGTH if x.ndim == 1 else MAX_SIDE):
        raise InputError(
            f"give 8 to {MAX_LENGTH:,} samples, or an image of 8 to {MAX_SIDE} a side, not shape {x.shape}"
        )
    if not np.abs(x).max() < 1e100:
        raise InputError("the values hold NaN, or are infinite or too large")
    return x


def other_stretches(whole: Floats, start: int, length: int) -> Floats:
    """Up to twenty that do not touch the one under test, to cross-validate on."""
    starts = [at for at in range(0, len(whole) - length + 1, length) if abs(at - start) >= length]
    if len(starts) < FOLDS:
        raise InputError(
            f"cross-validation needs {FOLDS} more stretches of {length} samples, and there are {len(starts)}"
        )
    return np.array([whole[at : at + length] for at in starts[: 2 * FOLDS]])


def run(
    x: Floats, setup: Setup, choice: Choice, whole: tuple[Floats, int] | None = None, progress: Progress = no_progress
) -> Trial:
    """`whole` is the signal that x was cut from, and where."""
    x = checked(x, setup.multichannel)
    method = find_method(choice.method, kind_of(x, setup.multichannel))
    sensing = _among(choice.sensing, method.sensings, "sensing", method.name)
    # Sparsity in the samples says nothing about a missing one, so that is no default for them.
    useful = next((name for name in method.transforms if (name, sensing) != ("identity", "samples")), None)
    transform = _among(choice.transform or useful, method.transforms, "transform", method.name)
    parameters = validated(method.parameters, choice.parameters, method.name)
    domain = domain_for(transform or "dct", x, choice.sigma, setup.multichannel)
    signal, start = whole or (x, 0)
    problem = Problem(
        domain,
        sensing or "",
        setup.share,
        setup.seed,
        setup.noise,
        setup.epsilon,
        lambda: other_stretches(signal, start, len(x)),
        progress,
    )
    began, loading = time.perf_counter(), TimingListener()
    with install_listener("numba:compiler_lock", loading):  # compiling or loading a kernel is not the method's time
        found = method.function(problem, **dict(parameters))
    seconds = time.perf_counter() - began - (loading.duration if loading.done else 0)
    assert problem.measured
    rebuilt, operator, y = domain.restore(found.x), problem.measured.sensing, problem.measured.y

    views: dict[str, Array] = {"coefficients": np.abs(domain.coefficients(found.x[None])[0])}
    measures = errors(x, rebuilt, setup.multichannel)._asdict() | {
        "l1": l1_norm(views["coefficients"]),
        "gini": gini(views["coefficients"]),
    }
    if isinstance(operator, Selection) and operator.basis is IDENTITY:
        filled = operator.adjoint(y)
        if x.ndim == 2:
            views["available"] = filled[0]
        else:
            views["positions"], views["available"] = (
                domain.positions[operator.kept],
                y[0] / domain.weights[operator.kept],
            )
        if not isinstance(domain, HatDomain):
            views["coefficients_available"] = sizes = np.abs(domain.coefficients(filled)[0])
            measures |= {"l1_available": l1_norm(sizes), "gini_available": gini(sizes)}
    elif isinstance(operator, Selection) and x.ndim == 2:
        views["mask"] = operator.mask
    notes = found.note, f"σ = {domain.sigma:.3g}" if domain.sigma else "", _why_no_better(method, problem, found.x)
    note = "; ".join(filter(None, notes))
    measured = SENSINGS[sensing] if sensing else SENSINGS["samples"] if "positions" in views else method.own_sensing
    return Trial(
        method.name,
        transform,
        measured,
        y.size / x.size,
        measures | {"seconds": seconds},
        found.converged,
        note,
        rebuilt,
        views,
    )


def _why_no_better(method: Method, problem: Problem, found: Floats) -> str:
    """Empty if the method beat least squares on the same measurements, or if they left nothing to find."""
    assert problem.measured
    if not method.assumes:
        return ""
    signal, sensing = problem.domain.signal, problem.measured.sensing
    baseline = solve([Term(1, L2(), IDENTITY)], sensing, problem.measured.y, problem.measured.epsilon).x[0]
    ours, theirs = (np.linalg.norm(each - signal) for each in (found, as_shape(baseline, signal.shape)))
    if ours < _CLEARLY * theirs or theirs <= 1e-6 * np.linalg.norm(signal):
        return ""
    if problem.domain.name == "identity" and isinstance(sensing, Selection) and sensing.basis is IDENTITY:
        return f"{_NO_BETTER}: sparsity in the samples says nothing about a missing one"
    return f"{_NO_BETTER}: the method assumes that {method.assumes}"


def _among(chosen: str | None, offered: tuple[str, ...], what: str, method: str) -> str | None:
    """A method that has no use for the choice ignores it, so that one choice can serve a whole comparison."""
    if chosen and offered and chosen not in offered:
        raise InputError(f"{method} takes the {what} {', '.join(offered)}; not {chosen!r}")
    return (chosen or offered[0]) if offered else None
