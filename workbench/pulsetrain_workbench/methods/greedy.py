"""Methods that pick a support and fit it by least squares (Vujović et al., Sensors 20(9), 2020, section 3)."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import special

from pulsetrain_workbench.arrays import Array, Floats
from pulsetrain_workbench.problem import Measurements, Problem, Recovery
from pulsetrain_workbench.registry import SPARSE, method
from pulsetrain_workbench.sensing import require_dense
from pulsetrain_workbench.transforms import FOR_SIGNALS, ORTHOGONAL

Components = Annotated[
    int | None,
    Field(ge=1, le=4096, description="The most components; by default a third of the measurements"),
]
_EXPLAINED = 1e-3


def _verdict(problem: Problem, measured: Measurements, x: Floats, found: int, steps: int = 1) -> Recovery:
    """These methods always end. They have converged if what they found explains the measurements."""
    misfit = measured.misfit(x)
    if found >= measured.y.size > 0 and measured.y.size < len(x) and misfit <= _EXPLAINED:
        return Recovery(x, False, steps, f"not converged: any {found} components would fit so few measurements")
    if misfit <= max(problem.allowance, _EXPLAINED):
        return Recovery(x, True, steps, f"components: {found}")
    return Recovery(x, False, steps, f"not converged: a misfit of {100 * misfit:.3g}% is left; components: {found}")


def _fit(problem: Problem, measured: Measurements, support: Array) -> Recovery:
    """Least squares on these coefficients of the transform."""
    if not len(support):
        return _verdict(problem, measured, np.zeros(problem.shape), 0)
    frame = problem.domain.frame
    atoms = frame.forward(np.eye(problem.shape[0]))[:, support].conj()
    sensed = atoms[np.flatnonzero(measured.sensing.adjoint(np.ones_like(measured.y)))]
    amplitudes = np.linalg.lstsq(sensed, measured.y[0], rcond=1e-10)[0]
    return _verdict(problem, measured, (atoms @ amplitudes).real, len(support))


@method("omp", "Orthogonal matching pursuit", transforms=FOR_SIGNALS, assumes=SPARSE)
def matching_pursuit(problem: Problem, components: Components = None) -> Recovery:
    """Add the atom that best matches what is left, refit, and repeat. A sinusoid is two components."""
    from pulsetrain_reconstructor.pursuit.omp import omp  # loads numba

    measured, atoms = problem.measure(), problem.domain.atoms
    sensed = measured.sensing.forward(atoms.T).T
    norms = np.linalg.norm(sensed, axis=0)
    # An atom that the samples barely touch would need a huge amplitude to explain anything.
    seen = np.flatnonzero(norms > 0.3 * np.median(norms[norms > 0]))
    count = min(components or max(measured.y.size // 3, 1), measured.y.size, len(seen))
    amplitudes = omp(sensed[:, seen] / norms[seen], measured.y[0], count) / norms[seen]
    found = int(np.sum(np.abs(amplitudes) > 1e-9 * np.abs(amplitudes).max()))
    return _verdict(problem, measured, atoms[:, seen] @ amplitudes, found, found)


def sira_threshold(transform: str, y: Floats, length: int, probability: float) -> float:
    """The level that the noise of missing samples stays under, in an orthonormal transform (equations 14 to 16)."""
    deviation = np.sqrt((length - y.size) / (length * (length - 1)) * np.sum(y**2))
    exceeding = -np.expm1(np.log(probability) / length)  # the chance allowed to each coefficient
    if transform == "dft":
        return float(deviation * np.sqrt(-np.log(exceeding)))
    if transform == "dct":
        return float(4 * deviation)
    return float(deviation * np.sqrt(2) * special.erfcinv(exceeding))  # which equation 16 approximates


@method(
    "sira",
    "SIRA",
    transforms=ORTHOGONAL,
    sensing=["samples"],
    assumes="a few coefficients stand far above the noise of the missing samples",
)
def sira(
    problem: Problem,
    probability: Annotated[
        float,
        Field(gt=0, lt=1, description="The chance P that no noise passes; the DCT's threshold is fixed at 4σ"),
    ] = 0.99,
) -> Recovery:
    """One pass: keep the coefficients that stand above the noise which the missing samples cause."""
    require_dense(problem.shape[0], "SIRA's dictionary")
    measured = problem.measure()
    sizes = np.abs(problem.domain.frame.forward(measured.sensing.adjoint(measured.y)))[0]
    threshold = sira_threshold(problem.domain.name, measured.y, problem.shape[0], probability)
    return _fit(problem, measured, np.flatnonzero(sizes > threshold))


def generalized_deviations(y: Floats, positions: Array, length: int, norm: int) -> Floats:
    """For each frequency up to half the rate, how far the demodulated samples lie from their mean."""
    phasors = np.exp(-2j * np.pi * np.arange(length) / length)
    deviations = np.empty(length // 2 + 1)
    for frequency in range(len(deviations)):
        turned = y * phasors[frequency * positions % length]
        deviations[frequency] = np.mean(np.abs(turned - turned.mean()) ** norm)
    return deviations


@method("gdbra", "GDBRA", transforms=["dft"], sensing=["samples"], assumes="the signal is a few sinusoids")
def gdbra(
    problem: Problem,
    p: Annotated[float, Field(gt=0, le=2, description="The threshold is p times the reference")] = 0.99,
    reference: Annotated[
        Literal["median", "mean", "max", "min"], Field(description="The statistic c of the deviations")
    ] = "median",
    norm: Annotated[int, Field(ge=1, le=2, description="The deviation's norm L; 1 resists outliers")] = 2,
    components: Components = None,
) -> Recovery:
    """Keep the frequencies at which the samples deviate least from their mean. A sinusoid is two components."""
    length = problem.shape[0]
    require_dense(length, "GDBRA's dictionary")
    measured = problem.measure()
    positions = np.flatnonzero(measured.sensing.adjoint(np.ones_like(measured.y)))
    deviations = generalized_deviations(measured.y[0], positions, length, norm)
    lowest_first = np.argsort(deviations)
    passing = lowest_first[deviations[lowest_first] < p * getattr(np, reference)(deviations)]
    bins = np.cumsum(np.where(2 * passing % length == 0, 1, 2))
    kept = passing[bins <= (components or max(len(positions) // 3, 2))]
    return _fit(problem, measured, np.union1d(kept, -kept % length))
