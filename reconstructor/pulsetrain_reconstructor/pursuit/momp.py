"""M-OMP: choose the few atoms that together represent many frames (Picariello et al., section III-B).

The paper correlates the whole residual with the dictionary at every step. Taking a direction out of the
residual changes each atom's score by a product of two correlations, so only those two are computed here.
"""

from collections.abc import Iterator
from itertools import islice
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pulsetrain_errors import InputError
from pulsetrain_reconstructor.atoms import Bank, Floats, HatBank, MatrixBank
from pulsetrain_reconstructor.pursuit.dictionaries import named_bank
from pulsetrain_reconstructor.pursuit.inputs import check_values, doubles, positive, problem

PURSUITS = ("omp", "gomp", "ols")

_GOMP_ATOMS = 4  # taken at each step
_BATCH_PRODUCTS = 1 << 16
_IN_SPAN = 1e-7  # an atom this close to those chosen adds only rounding error
_OLS_OUTSIDE = 1e-6  # of an atom's energy; dividing by less would let rounding error win


class Selection(NamedTuple):
    """What `momp` chose. `atoms @ coefficients` is the least-squares fit to the frames."""

    indices: NDArray[np.intp]  # (K,), in the order chosen
    atoms: Floats  # (N, K): those columns of the dictionary
    coefficients: Floats  # (K, n)


def momp(
    dictionary: ArrayLike | str,
    measurements: ArrayLike,
    n_atoms: int | None = None,
    *,
    tolerance: float = 0.0,
    pursuit: str = "omp",
) -> Selection:
    """Choose one set of atoms for all the columns of `measurements`, of shape (N,) or (N, n).

    `dictionary` is a matrix of shape (N, P), or "psi1", "psi2" or "psi3" for the paper's Mexican hats.
    Each step takes the atom whose products with the residual have the greatest norm, relative to its own.
    It stops at `n_atoms` (N by default), or once the residual's norm is at most `tolerance` times that of
    the measurements, or when no atom explains any more. Zero and dependent atoms are passed over.

    `pursuit` may also be "gomp" (generalised OMP: the four best atoms a step) or "ols" (orthogonal least
    squares: the atom that leaves the least residual).
    Raises `InputError` for misshapen, complex, NaN or infinite input.
    """
    if pursuit not in PURSUITS:
        raise InputError(f"the pursuit must be one of {', '.join(PURSUITS)}, not {pursuit!r}")
    if not isinstance(tolerance, Real) or not 0 <= float(tolerance) < 1:
        raise InputError(f"the tolerance must be at least 0 and under 1, not {tolerance!r}")
    if isinstance(dictionary, str):
        matrix, frames = None, doubles(measurements, "measurements")
        if frames.ndim not in (1, 2):
            raise InputError(f"the measurements must have shape (N,) or (N, n), not {frames.shape}")
        bank = named_bank(dictionary, len(frames))
        check_values(np.ones((1, 1)), frames)
    else:
        matrix, frames, _ = problem(dictionary, measurements, 1)
        check_values(matrix, frames)
        bank = MatrixBank(matrix)
    most = len(frames) if n_atoms is None else positive(n_atoms, "n_atoms")
    indices = choose_atoms(bank, np.atleast_2d(frames.T), most, tolerance, pursuit)
    atoms = bank.atoms(indices) if matrix is None else matrix[:, indices]
    orthonormal, triangle = np.linalg.qr(atoms)
    return Selection(indices, atoms, np.linalg.solve(triangle, orthonormal.T @ frames))


def choose_hats(frames: ArrayLike, scales: ArrayLike, n_atoms: int) -> tuple[Floats, NDArray[np.intp]]:
    """The scales and positions of up to `n_atoms` Mexican hats for `frames`, one frame a row, best first."""
    rows = np.asarray(frames, dtype=np.float64)
    bank = HatBank(rows.shape[1], scales)
    return bank.locate(choose_atoms(bank, rows, n_atoms))


def choose_atoms(
    bank: Bank, frames: Floats, n_atoms: int, tolerance: float = 0.0, pursuit: str = "omp"
) -> NDArray[np.intp]:
    """`momp` for checked input, one frame a row."""
    steps = _pursue(bank, frames, tolerance, pursuit)
    return np.fromiter(islice(steps, min(n_atoms, frames.shape[1])), np.intp)


def _pursue(bank: Bank, frames: Floats, tolerance: float, pursuit: str) -> Iterator[int]:
    residual = frames / (np.abs(frames).max(initial=0) or 1)
    if len(residual) > residual.shape[1]:
        residual = np.asarray(np.linalg.qr(residual, mode="r"))  # fewer rows, and the same scores
    energy = np.vdot(residual, residual)
    scores = _scores(bank, residual)
    outside = np.ones(bank.size) if pursuit == "ols" else None
    basis = np.empty((0, frames.shape[1]))
    while np.vdot(residual, residual) > tolerance**2 * energy:
        merits = scores if outside is None else scores / np.maximum(outside, _OLS_OUTSIDE)
        best = _leaders(merits, _GOMP_ATOMS if pursuit == "gomp" else 1)
        best = best[scores[best] > 1e-14 * energy]
        if not len(best):
            return
        scores[best] = -np.inf
        for index, direction in zip(best, bank.atoms(best).T, strict=True):
            for _ in range(2):  # one pass of Gram-Schmidt loses orthogonality among atoms this alike
                direction = direction - (basis @ direction) @ basis
            norm = np.linalg.norm(direction)
            if norm < _IN_SPAN:
                continue
            yield int(index)
            direction /= norm
            basis = np.vstack([basis, direction])
            weights = residual @ direction
            partner = 2 * weights @ residual - (weights @ weights) * direction
            along, across = bank.correlate(np.stack([direction, partner]))
            scores -= np.multiply(along, across, out=across)
            if outside is not None:
                outside -= np.square(along, out=along)
            residual -= np.outer(weights, direction)


def _leaders(merits: Floats, count: int) -> NDArray[np.intp]:
    """The indices of the greatest merits, best first."""
    if count == 1:
        return np.array([merits.argmax()])
    best = np.argpartition(-merits, min(count, len(merits)) - 1)[:count]
    return best[np.argsort(-merits[best], kind="stable")]


def _scores(bank: Bank, frames: Floats) -> Floats:
    scores = np.zeros(bank.size)
    batch = max(1, _BATCH_PRODUCTS // bank.size)
    for first in range(0, len(frames), batch):
        products = bank.correlate(frames[first : first + batch])
        scores += np.einsum("ij,ij->j", products, products)
    return scores
