"""Image methods of Vujović et al. (Sensors 20(9), 2020, section 4.2)."""

from typing import Annotated

from pydantic import Field

from pulsetrain_workbench.convex.norms import L1, Isotropic, Term
from pulsetrain_workbench.convex.solver import MAX_ITERATIONS, RELAXATION
from pulsetrain_workbench.methods.convex import Band, Low, Mean, tv_from_dct
from pulsetrain_workbench.operators import Differences
from pulsetrain_workbench.problem import Problem, Recovery, noting
from pulsetrain_workbench.registry import IMAGE_SENSING, SPARSE, Iterations, method
from pulsetrain_workbench.sensing import lines_for, radial_lines
from pulsetrain_workbench.transforms import FOR_IMAGES


@method(
    "radial-tv",
    "Radial-Fourier TV",
    "image",
    sensing="radial Fourier lines",
    assumes="the image is made of flat regions",
)
def radial_tv(
    problem: Problem,
    lines: Annotated[
        int | None, Field(ge=1, le=4096, description="Radial lines; by default enough to cover the share")
    ] = None,
    iterations: Iterations = MAX_ITERATIONS,
) -> Recovery:
    """Measure lines through the 2-D Fourier plane, as radial MRI does, and recover by total variation.

    Differences wrap around the edges, as the Fourier transform does.
    """
    lines = lines or lines_for(problem.shape, problem.share)
    measured = problem.measure(radial_lines(problem.shape, lines))
    terms = [Term(1, Isotropic(), Differences((-2, -1), periodic=True))]
    return noting(problem.minimise(terms, measured, iterations), f"{lines} lines")


@method(
    "dct-tv",
    "TV from DCT coefficients",
    "image",
    sensing="2-D DCT coefficients",
    assumes="the image is made of flat regions",
)
def dct_tv(
    problem: Problem,
    low: Low = 0.5,
    band: Band = 0.75,
    mean: Mean = True,
    iterations: Iterations = MAX_ITERATIONS,
) -> Recovery:
    """Measure the low DCT coefficients and some of the middle ones, and recover by total variation."""
    return tv_from_dct(problem, problem.shape, problem.share, low, band, mean, iterations)


@method("douglas-rachford", "Douglas–Rachford", "image", transforms=FOR_IMAGES, sensing=IMAGE_SENSING, assumes=SPARSE)
def douglas_rachford(
    problem: Problem,
    relaxation: Annotated[
        float, Field(gt=0, lt=2, description="The step μ, for the first 100 iterations")
    ] = RELAXATION,
    iterations: Iterations = MAX_ITERATIONS,
) -> Recovery:
    """Least ℓ1 in a transform, by reflecting in turn on the soft threshold and on the measurements."""
    return problem.minimise([Term(1, L1(), problem.domain.frame)], iterations=iterations, relaxation=relaxation)
