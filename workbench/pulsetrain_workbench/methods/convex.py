"""Convex methods for signals that use one structure, and the least-squares baseline."""

import math
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from pulsetrain_workbench.convex.norms import L1, L2, Isotropic, Term
from pulsetrain_workbench.convex.solver import MAX_ITERATIONS
from pulsetrain_workbench.operators import IDENTITY, Differences
from pulsetrain_workbench.problem import Problem, Recovery, as_shape, noting
from pulsetrain_workbench.registry import CHANNEL_SENSING, IMAGE_SENSING, SPARSE, Iterations, method
from pulsetrain_workbench.sensing import Dense, Selection, random_samples, zigzag_dct
from pulsetrain_workbench.transforms import FOR_SIGNALS, HatDomain

Low = Annotated[
    float,
    Field(ge=0, le=1, description="Share of the measurements that are the lowest coefficients in zig-zag order"),
]
Band = Annotated[
    float,
    Field(gt=0, le=1, description="The others are drawn at random from this first share of the zig-zag"),
]
Mean = Annotated[bool, Field(description="Always measure the mean, which TV cannot recover")]
_TV_OF_AN_IMAGE = Term(1, Isotropic(), Differences((-2, -1)))


@method("basis-pursuit", "Basis pursuit", transforms=FOR_SIGNALS, assumes=SPARSE)
def basis_pursuit(problem: Problem, iterations: Iterations = MAX_ITERATIONS) -> Recovery:
    """The coefficients of least ℓ1 norm that explain the measurements: ℓ1-magic's problem."""
    if not isinstance(problem.domain, HatDomain):
        return problem.minimise([Term(1, L1(), problem.domain.frame)], iterations=iterations)
    measured, atoms = problem.measure(), problem.domain.atoms
    sensed_atoms = Dense(measured.sensing.forward(atoms.T).T, (atoms.shape[1],))
    found = problem.minimise([Term(1, L1(), IDENTITY)], replace(measured, sensing=sensed_atoms), iterations)
    return replace(found, x=atoms @ found.x)


@method("tv", "Total variation", assumes="the signal is flat between a few steps")
def total_variation(problem: Problem, iterations: Iterations = MAX_ITERATIONS) -> Recovery:
    """The signal whose steps between neighbouring samples sum to the least."""
    return problem.minimise([Term(1, L1(), Differences())], iterations=iterations)


@method("least-squares", "Least squares", assumes="")
@method("least-squares", "Least squares", "image", sensing=IMAGE_SENSING, assumes="")
@method("least-squares", "Least squares", "channels", sensing=CHANNEL_SENSING, assumes="")
def least_squares(problem: Problem) -> Recovery:
    """The baseline: the solution of least energy, which assumes no structure."""
    return problem.minimise([Term(1, L2(), IDENTITY)])


@method(
    "reshaped-tv",
    "Reshaped TV",
    sensing="2-D DCT coefficients",
    assumes="the signal, folded into a square, is made of flat regions",
)
def reshaped_tv(
    problem: Problem,
    low: Low = 1.0,
    band: Band = 1.0,
    mean: Mean = True,
    measure: Annotated[
        Literal["coefficients", "samples"],
        Field(description="The square's 2-D DCT coefficients, or its own values, which need no low, band or mean"),
    ] = "coefficients",
    iterations: Iterations = MAX_ITERATIONS,
) -> Recovery:
    """Fill a square with the signal column by column, measure its 2-D DCT and recover it by total variation.

    Mandić and Martinović draw every coefficient at random, which is low=0. That misses some of the few that hold
    the signal, and TV cannot tell what they were, so by default the lowest are measured.
    """
    side = math.isqrt(problem.shape[0] - 1) + 1
    if measure == "samples":
        found = _tv_from_samples(problem, (side, side), iterations)
    else:
        share = problem.share * problem.shape[0] / side**2  # of the signal's samples, not of the padded square's
        found = tv_from_dct(problem, (side, side), share, low, band, mean, iterations)
    return replace(found, x=as_shape(found.x, problem.shape))


def _tv_from_samples(problem: Problem, shape: tuple[int, ...], iterations: int) -> Recovery:
    """The square's padding is not measured, so it pulls on nothing."""
    samples = random_samples(problem.shape, problem.share, problem.rng)
    measured = problem.measure(samples)
    pixels = Selection(IDENTITY, as_shape(samples.mask, shape))
    y = pixels.forward(as_shape(samples.adjoint(measured.y)[0], shape)[None])
    return problem.minimise([_TV_OF_AN_IMAGE], replace(measured, sensing=pixels, y=y), iterations)


def tv_from_dct(
    problem: Problem,
    shape: tuple[int, ...],
    share: float,
    low: float,
    band: float,
    mean: bool,
    iterations: int,
) -> Recovery:
    measured = problem.measure(zigzag_dct(shape, share, low, band, mean, problem.rng))
    found = problem.minimise([_TV_OF_AN_IMAGE], measured, iterations)
    return found if mean else noting(found, "the mean was not measured, and TV leaves it at zero")
