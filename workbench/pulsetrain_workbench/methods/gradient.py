"""The missing-sample gradient algorithm (Vujović et al., Sensors 20(9), 2020, algorithm 1).

The missing samples are the variables. Each moves against a central difference, of width Δ, of the ℓ1 norm in
the transform, and Δ is divided by three whenever that stops helping.

As printed, every sample is probed on its own, at the cost of one transform each. The default form probes every
coefficient with the same width. One inverse transform then gives all the differences, and they are the exact
gradient of a smoothed ℓ1 norm, so momentum is safe and a duality gap can be had.
"""

import math
from typing import Annotated, Literal

import numpy as np
from numpy.typing import DTypeLike
from pydantic import Field

from pulsetrain_errors import InputError
from pulsetrain_workbench import kernels
from pulsetrain_workbench.arrays import Array, Floats, Shape, dots, flat
from pulsetrain_workbench.convex.norms import L1, Term
from pulsetrain_workbench.convex.solver import TOLERANCE, closeness, duality_gap
from pulsetrain_workbench.operators import DCT
from pulsetrain_workbench.problem import Problem, Recovery, unconverged
from pulsetrain_workbench.registry import SPARSE, Iterations, method
from pulsetrain_workbench.sensing import MAX_DENSE_LENGTH
from pulsetrain_workbench.transforms import FOR_IMAGES, ORTHOGONAL, TILE

_MAX_ITERATIONS = 20_000
_OSCILLATING = np.cos(np.radians(170))
# The most steps at one width, and the last width as a share of the first. The paper leaves both open.
_FOR_A_SIGNAL, _FOR_AN_IMAGE = (200, 1e-6), (25, 2e-3)


@method("gradient", "Gradient", transforms=ORTHOGONAL, sensing=["samples"], assumes=SPARSE)
@method("gradient", "2-D gradient", "image", transforms=FOR_IMAGES, sensing=["samples"], assumes=SPARSE)
def gradient(
    problem: Problem,
    form: Annotated[
        Literal["fast", "printed"],
        Field(description="All differences from one transform, or one for each sample, as the paper prints it"),
    ] = "fast",
    iterations: Iterations = _MAX_ITERATIONS,
) -> Recovery:
    """Vary the missing values until the transform is as concentrated as it can be."""
    return (_fast if form == "fast" else _as_printed)(problem, iterations)


def _zero_filled(problem: Problem) -> tuple[Floats, Array]:
    measured = problem.measure()
    return measured.sensing.adjoint(measured.y), measured.sensing.adjoint(np.ones_like(measured.y)) == 0


def _central_differences(coefficients: Array, width: float) -> Array:
    """Of each coefficient's size, times the width."""
    if np.iscomplexobj(coefficients):
        return coefficients * (width / np.maximum(np.abs(coefficients), width))
    return coefficients.clip(-width, width)


def _fast(problem: Problem, iterations: int) -> Recovery:
    x, missing = _zero_filled(problem)
    frame, size = problem.domain.frame, np.linalg.norm(x)
    if not size:
        return Recovery(x[0])
    dtype: DTypeLike = np.float32 if len(problem.shape) == 2 else np.float64  # an image goes twice as fast in single
    known, probe, free = x, (x / size).astype(dtype), missing.astype(dtype)
    x = probe
    width, momentum, gap = float(np.abs(frame.forward(x)).max()), 0, np.inf
    for count in range(1, iterations + 1):
        coefficients, narrower = frame.forward(probe), False
        differences = _central_differences(coefficients, width)
        descent = frame.adjoint(differences) * free
        if count % 10 == 0 or count == iterations:
            dual = (differences - frame.forward(descent)) / width
            gap = duality_gap([Term(1, L1(), frame)], [coefficients], [dual])[0]
            if gap <= TOLERANCE:
                return Recovery((known + missing * probe * size)[0], iterations=count)
            problem.progress(max(count / iterations, closeness(gap)))
            blur = 1 - dots(differences, coefficients)[0] / width / np.abs(coefficients).sum()
            narrower = gap / (1 + gap) < 2 * blur  # the width, not the descent, now holds the gap open
        before, x = x, probe - descent
        probe = x - before
        momentum = 0 if narrower or dots(descent, probe)[0] > 0 else momentum + 1
        probe *= momentum / (momentum + 3)
        probe += x
        width /= 3 if narrower else 1
    return Recovery((known + missing * x * size)[0], False, iterations, unconverged(iterations, gap))


def _as_printed(problem: Problem, iterations: int) -> Recovery:
    """A pixel changes only its own tile of the tiled DCT. In the other transforms, one tile holds everything."""
    start, mask = _zero_filled(problem)
    x, frame, shape = start[0], problem.domain.frame, problem.shape
    if problem.domain.name == "block-dct":
        frame, shape = DCT, (TILE, TILE)
    size = math.prod(shape)
    if size > MAX_DENSE_LENGTH:
        raise InputError(
            f"the printed gradient takes at most {MAX_DENSE_LENGTH:,} values, not {size:,}, except in block-dct"
        )
    places = _tiled_places(problem.shape, shape)
    values, missing = np.append(x, 0)[places], np.append(mask, False)[places]
    first_width = width = float(np.abs(x).max())
    if not missing.any() or not width:
        return Recovery(x)
    impulses = np.ascontiguousarray(flat(frame.forward(np.eye(size).reshape(size, *shape))))
    scale = np.abs(impulses).sum(axis=1)  # the paper's N, for its unnormalised DFT
    patience, precision = _FOR_A_SIGNAL if x.ndim == 1 else _FOR_AN_IMAGE
    previous, at_width, count = np.zeros(values.shape), 0, 0
    while count < iterations and width >= precision * first_width:
        coefficients = np.ascontiguousarray(flat(frame.forward(values.reshape(-1, *shape))))
        step = kernels.probed_differences(coefficients, impulses, missing, width) / scale
        values -= step
        count, at_width = count + 1, at_width + 1
        turned = np.vdot(step, previous) < _OSCILLATING * np.linalg.norm(step) * np.linalg.norm(previous)
        previous = step
        if turned or at_width == patience or np.abs(step).max() < 1e-3 * width:
            width, at_width = width / 3, 0
            problem.progress(min(np.log(width / first_width) / np.log(precision), 1))
    x = x.copy()
    x.flat[places[missing]] = values[missing]
    if width < precision * first_width:
        return Recovery(x, iterations=count, note="stopped on its step size, which may be short of least ℓ1")
    return Recovery(x, False, iterations, f"not converged after {iterations} iterations: the step is still large")


def _tiled_places(shape: Shape, tile: Shape) -> Array:
    """The flat index of each value, one tile a row. Padding has -1."""
    places = np.arange(math.prod(shape)).reshape(shape)
    if shape == tile:
        return places.reshape(1, -1)
    places = np.pad(places, [(0, -side % TILE) for side in shape], constant_values=-1)
    return places.reshape(len(places) // TILE, TILE, -1, TILE).swapaxes(1, 2).reshape(-1, TILE**2)
