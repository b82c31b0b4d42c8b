"""Mexican-hat atoms, as a matrix or as a bank too large to be one."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

_REACH = 8  # in scales; beyond it a hat is under 1e-12 of its peak
_BAND = 128  # scales that share a basis


def hat(distance: Floats) -> Floats:
    """The Mexican hat with a peak of 1, at a distance from its centre measured in scales."""
    squared = np.minimum(distance * distance, 200.0)  # keeps far tails from becoming slow subnormal numbers
    return np.asarray((1 - squared) * np.exp(-squared / 2))


def mexican_hats(length: int, scales: ArrayLike, positions: ArrayLike) -> Floats:
    """One column of unit norm for each scale and position, both in samples and broadcast together."""
    width, centre = np.broadcast_arrays(np.atleast_1d(scales), np.atleast_1d(positions))
    rows = hat((np.arange(length, dtype=np.float64) - centre[:, None]) / width[:, None])
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return rows.T


class Bank(Protocol):
    """What a training pursuit needs of a dictionary. Every atom has unit norm, or is zero."""

    size: int

    def atoms(self, indices: ArrayLike) -> Floats:
        """The atoms with these indices, one a column."""

    def correlate(self, vectors: Floats) -> Floats:
        """The product of each row of `vectors` with every atom."""


class MatrixBank:
    """The columns of a matrix."""

    def __init__(self, matrix: Floats) -> None:
        norms = np.linalg.norm(matrix, axis=0)
        self._matrix = matrix / np.where(norms > 0, norms, 1)
        self.size = matrix.shape[1]

    def atoms(self, indices: ArrayLike) -> Floats:
        return self._matrix[:, np.asarray(indices, dtype=np.intp)]

    def correlate(self, vectors: Floats) -> Floats:
        return vectors @ self._matrix


class HatBank:
    """A hat of each scale at every sample, correlated by FFT. Atom i has scale `i // length`.

    Hats of neighbouring scales are so alike that a few shapes span a whole band of them to rounding error.
    Only those shapes go through the FFT: 90 or so for 512 scales.
    """

    def __init__(self, length: int, scales: ArrayLike) -> None:
        self.length = length
        self.scales = np.asarray(scales, dtype=np.float64)
        self.size = length * len(self.scales)
        reach = min(length - 1, int(_REACH * self.scales.max()))
        self._period = _fast_length(length + reach)
        sides = hat(np.arange(reach + 1) / self.scales[:, None])
        energies = np.cumsum(np.pad(sides**2, ((0, 0), (0, length - 1 - reach))), axis=1)
        self._inverse_norms = (energies + energies[:, ::-1] - 1) ** -0.5
        self._bands = [self._factorise(sides[first : first + _BAND]) for first in range(0, len(sides), _BAND)]

    def _factorise(self, sides: Floats) -> tuple[Floats, Floats]:
        """The spectra of a band's shapes, and the matrix that mixes them into its hats."""
        left, strengths, shapes = np.linalg.svd(sides, full_matrices=False)
        kept = strengths > 1e-15 * strengths[0]
        spectra = 2 * np.fft.rfft(shapes[kept], self._period).real - shapes[kept, :1]  # a hat is even
        return spectra, left[:, kept] * strengths[kept]

    def locate(self, indices: ArrayLike) -> tuple[Floats, NDArray[np.intp]]:
        """The scales and positions of these atoms."""
        rows, positions = np.divmod(np.asarray(indices, dtype=np.intp), self.length)
        return self.scales[rows], positions

    def atoms(self, indices: ArrayLike) -> Floats:
        return mexican_hats(self.length, *self.locate(indices))

    def correlate(self, vectors: Floats) -> Floats:
        spectrum = np.fft.rfft(vectors, self._period)[:, None, :]
        products = np.empty((len(vectors), self.size))
        grid = products[:, : self._inverse_norms.size].reshape(len(vectors), -1, self.length)
        for number, (spectra, mixing) in enumerate(self._bands):
            band = slice(number * _BAND, (number + 1) * _BAND)
            shapes = np.fft.irfft(spectrum * spectra, self._period)[:, :, : self.length]
            np.matmul(mixing, shapes, out=grid[:, band])
            grid[:, band] *= self._inverse_norms[band]
        return products


def _fast_length(least: int) -> int:
    """A length with small factors. Importing SciPy's `next_fast_len` would take longer than training does."""
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in (1, 3, 5, 9, 15))
