"""The solver's data step: minimise ½·xᵀKx − bᵀx subject to ‖Φx − y‖ ≤ ε, exactly.

K is a·I + d·DᵀD, so a fast transform makes it diagonal. The step is then matrix-free when Φ selects coefficients
of that transform. Otherwise D runs along rows, K is tridiagonal, and the step takes one reduction of an M×M matrix.

Differences alone cannot see the mean. A faint pull towards the last iterate then makes the step unique.
"""

from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from pulsetrain_errors import InputError
from pulsetrain_workbench import kernels
from pulsetrain_workbench.arrays import Array, Floats, Shape, flat, lengths
from pulsetrain_workbench.operators import Differences
from pulsetrain_workbench.sensing import Dense, Selection, Sensing

_LONGEST_FACTORISED_SELECTION = 1024
_WORST_CONDITION_TO_SQUARE = 1e9
_FAINT = 1e-2  # the pull on the mean, as a share of K's least eigenvalue above zero


@dataclass(frozen=True)
class Metric:
    """K = identity·I + smoothing·DᵀD."""

    identity: float
    smoothing: float = 0.0
    differences: Differences = field(default_factory=Differences)

    def eigenvalues(self, shape: Shape) -> Floats:
        return self.identity + self.smoothing * self.differences.eigenvalues(shape)


class _Step:
    def __init__(self, target: Floats, diagonal: Floats, beside: Floats, radius: Floats) -> None:
        """`diagonal` and `beside` are the bands of ΦK⁻¹Φᵀ, in the coordinates of `target`."""
        self._target, self._bands, self._radius = np.ascontiguousarray(target), (diagonal, beside), radius
        self._weights = np.zeros_like(radius)

    def keep(self, rows: Array) -> None:
        """Drop the other problems of the batch."""
        self._target, self._radius, self._weights = self._target[rows], self._radius[rows], self._weights[rows]

    def _multipliers(self, sensed: Array, exact: bool) -> Floats:
        residuals = np.subtract(sensed.reshape(self._target.shape), self._target, order="C")
        precision = kernels.EXACT if exact else kernels.ROUGH
        return kernels.multipliers(residuals, *self._bands, self._radius, self._weights, precision)


class DiagonalStep(_Step):
    def __init__(self, sensing: Selection, metric: Metric, y: Floats, epsilon: Floats) -> None:
        values = np.broadcast_to(metric.eigenvalues(sensing.shape), sensing.shape).flatten()
        self._pull = 0.0 if metric.identity else _FAINT * values[1:].min()
        values[0] += self._pull
        self._sensing, self._inverse, self._equal = sensing, 1 / values, not epsilon.any()
        self._free = self._inverse * ~sensing.mask.ravel()
        self._known = np.zeros((len(y), sensing.mask.size))
        self._known[:, sensing.kept] = y
        super().__init__(y[:, None], self._inverse[sensing.kept], np.zeros(y.shape[1] - 1), epsilon)

    def keep(self, rows: Array) -> None:
        super().keep(rows)
        self._known = self._known[rows]

    def __call__(self, b: Floats, last: Floats, exact: bool) -> Floats:
        basis, kept = self._sensing.basis, self._sensing.kept
        c = flat(basis.forward(b))
        if self._pull:
            c[:, 0] += self._pull * flat(last).sum(axis=1) / c.shape[1] ** 0.5
        if self._equal:
            c *= self._free
            c += self._known
        else:
            c *= self._inverse
            c[:, kept] -= self._multipliers(c[:, kept], exact)[:, 0] * self._bands[0]
        return basis.adjoint(c.reshape(b.shape))


class FactorisedStep(_Step):
    """Rough steps take the matrix in single precision, which halves the memory that each has to read."""

    def __init__(self, matrix: Floats, metric: Metric, y: Floats, epsilon: Floats) -> None:
        length = matrix.shape[1]
        diagonal = np.full(length, metric.identity + 2 * metric.smoothing)
        diagonal[[0, -1]] -= metric.smoothing
        # On the last sample alone, so that K stays tridiagonal.
        self._pull = 0.0 if metric.identity else _FAINT * metric.smoothing * np.pi**2 / length
        diagonal[-1] += self._pull
        pivots, below, _ = lapack.dpttrf(diagonal, np.full(max(length - 1, 1), -metric.smoothing))
        self._factor = np.array([pivots**-0.5, np.append(-below, 0)[:length]])
        rows = kernels.whiten(np.ascontiguousarray(matrix), self._factor, False)
        if banded := _tridiagonal(rows):
            turn, *bands = banded
            self._chain = [turn.T, rows]
            self.rough_rows: Array | None = turn.T.astype(np.float32) @ rows.astype(np.float32)
        else:
            turn, values, right = _singular_triplets(rows)
            self._chain, self.rough_rows = [values[:, None] * right], None
            bands = [values**2, np.zeros(len(values) - 1)]
        measured = y.reshape(len(y), -1, y.shape[-1])
        target = measured @ turn
        unreachable = lengths(measured - target @ turn.T)
        if np.any(unreachable > epsilon + 1e-6 * lengths(y)):
            raise InputError("no signal gives these measurements: they contradict each other by more than ε")
        super().__init__(target, bands[0], bands[1], np.sqrt(np.maximum(epsilon**2 - unreachable**2, 0)))

    @property
    def parts(self) -> tuple[Any, ...]:
        """For `kernels.rough_steps`."""
        return self._pull, self._factor, self.rough_rows, self._target, *self._bands, self._radius, self._weights

    def __call__(self, b: Floats, last: Floats, exact: bool) -> Floats:
        if self._pull:
            b[..., -1] += self._pull * last[..., -1]
        rows = kernels.whiten(np.ascontiguousarray(b).reshape(-1, b.shape[-1]), self._factor, False)
        chain = self._chain if exact or self.rough_rows is None else [self.rough_rows]
        sensed = rows.astype(chain[0].dtype, copy=False)
        for matrix in reversed(chain):
            sensed = sensed @ matrix.T
        found = self._multipliers(sensed, exact).reshape(len(rows), -1).astype(chain[0].dtype, copy=False)
        rows -= reduce(np.matmul, chain, found)
        return kernels.whiten(rows, self._factor, True).reshape(b.shape)


def _tridiagonal(rows: Floats) -> tuple[Floats, Floats, Floats] | None:
    """Q and the bands of QᵀGQ, for the Gram matrix G: a third of the work of its eigenvectors.

    None if the rows are too nearly dependent.
    """
    if len(rows) < 2:
        return None
    count, gram = len(rows), blas.dsyrk(1, rows.T, trans=True, lower=True)
    reflectors, diagonal, beside, scales, _ = lapack.dsytrd(gram, lower=True, lwork=8 * count, overwrite_a=True)
    if lapack.dpttrf(diagonal - diagonal.max() / _WORST_CONDITION_TO_SQUARE, beside)[2]:
        return None
    # One column to the right, after a reflector that does nothing, they are laid out as a QR factorisation's.
    reflectors[:, 1:] = reflectors[:, :-1]
    turn = lapack.dorgqr(reflectors, np.append(0, scales), lwork=16 * count, overwrite_a=True)[0]
    return turn, diagonal, beside


def _singular_triplets(rows: Floats) -> tuple[Floats, Floats, Floats]:
    """A thin SVD, without the null part."""
    left, values, right = np.linalg.svd(rows, full_matrices=False)
    rank = int(np.sum(values > 1e-11 * values[0]))
    if not rank:
        raise InputError("the sensing matrix is all zeros")
    return left[:, :rank], values[:rank], right[:rank]


def _is_diagonal(sensing: Selection, metric: Metric) -> bool:
    return not metric.smoothing or sensing.basis is metric.differences.eigenbasis


def has_exact_step(sensing: Sensing, metric: Metric) -> bool:
    """Whether `data_step` can take this K."""
    if isinstance(sensing, Dense):
        return metric.differences == Differences()
    return _is_diagonal(sensing, metric) or (
        len(sensing.shape) == 1 and sensing.shape[0] <= _LONGEST_FACTORISED_SELECTION
    )


def data_step(sensing: Sensing, metric: Metric, y: Floats, epsilon: Floats) -> DiagonalStep | FactorisedStep:
    """A function of b, which it may overwrite, the last iterate, and whether the result must be exact."""
    if isinstance(sensing, Dense):
        return FactorisedStep(sensing.matrix, metric, y, epsilon)
    if _is_diagonal(sensing, metric):
        return DiagonalStep(sensing, metric, y, epsilon)
    return FactorisedStep(sensing.adjoint(np.eye(y.shape[1])), metric, y, epsilon)
