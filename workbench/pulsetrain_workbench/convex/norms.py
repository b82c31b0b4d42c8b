"""The structure-inducing norms. Each is a sum of sizes: of entries, of groups or of singular values."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg

from pulsetrain_workbench import kernels
from pulsetrain_workbench.arrays import Array, Floats, flat, lengths, reals
from pulsetrain_workbench.operators import Operator


class Norm(Protocol):
    def sizes(self, c: Array) -> Floats:
        """One row a problem. The norm is the row's sum and the dual norm its maximum."""

    def clip(self, c: Array, radius: Floats) -> Array:
        """The nearest point whose sizes are all within `radius`, as a new array."""


@dataclass(frozen=True)
class Term:
    """λ·f(Ψx)."""

    weight: float
    norm: Norm
    operator: Operator


class Runs:
    """The sum of the ℓ2 norms of runs of `size` coefficients."""

    size: int

    def clip(self, c: Array, radius: Floats) -> Array:
        clipped = np.empty(c.shape, c.dtype)
        kernels.clip_runs(reals(c), self.size * c.itemsize // 8, radius, reals(clipped))
        return clipped


class L1(Runs):
    size = 1

    def sizes(self, c: Array) -> Floats:
        return flat(np.abs(c))


class L2(Runs):
    size = 1 << 40  # one run holds everything

    def sizes(self, c: Array) -> Floats:
        return lengths(c)[:, None]


class Isotropic:
    """The length of the gradient at each pixel."""

    def sizes(self, c: Array) -> Floats:
        squares: Floats = np.einsum("bd...,bd...->b...", c, c)
        return flat(np.sqrt(squares, out=squares))

    def clip(self, c: Array, radius: Floats) -> Array:
        clipped = np.empty(c.shape)
        kernels.clip_pairs(reals(c), radius, reals(clipped))
        return clipped


@dataclass(frozen=True)
class Groups(Runs):
    """ℓ2/ℓ1 over runs of `size` coefficients. The last run may be shorter."""

    size: int

    def sizes(self, c: Array) -> Floats:
        squares = flat(np.abs(c)) ** 2
        return np.sqrt(np.add.reduceat(squares, np.arange(0, squares.shape[1], self.size), axis=1))


class Nuclear:
    """By way of the Gram matrix, twice as fast as an SVD. It blurs only singular values under 1e-8 of the largest."""

    def sizes(self, c: Array) -> Floats:
        if c.shape[1] > c.shape[2]:
            return self.sizes(c.mT)
        return np.sqrt(np.maximum(np.linalg.eigvalsh(c @ c.conj().mT), 0))

    def clip(self, c: Array, radius: Floats) -> Array:
        if c.shape[1] > c.shape[2]:
            return np.ascontiguousarray(self.clip(c.mT, radius).mT)
        clipped = np.empty(c.shape, c.dtype)
        for matrix, limit, out in zip(c, radius, clipped, strict=True):
            gram = matrix @ matrix.conj().T
            squares, vectors = linalg.eigh(gram, driver="evd", overwrite_a=True, check_finite=False)
            vectors *= (limit**2 / np.maximum(squares, limit**2)) ** 0.25
            np.matmul(vectors @ vectors.conj().T, matrix, out=out)
        return clipped
