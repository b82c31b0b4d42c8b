"""Matrix-free analysis operators Ψ, on SciPy's and PyWavelets' fast transforms. Axis 0 is the batch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pywt
from scipy import fft, fftpack

from pulsetrain_workbench import kernels
from pulsetrain_workbench.arrays import Array, Floats, Shape, reals


@dataclass(frozen=True)
class Frame:
    """An orthonormal basis or a tight frame: `adjoint(forward(x))` is x."""

    forward: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]


def _over_signal(transform: Callable[..., Array], transform_nd: Callable[..., Array], x: Array) -> Array:
    return transform(x, norm="ortho") if x.ndim == 2 else transform_nd(x, axes=(1, 2), norm="ortho")


def _hartley(x: Array) -> Array:
    spectrum = DFT.forward(x)
    real: Array = spectrum.real - spectrum.imag
    return real


IDENTITY = Frame(lambda x: x, lambda c: c)
# fftpack runs the same code as fft, without the choice of a back end that doubles the time on a short signal.
DCT = Frame(lambda x: _over_signal(fftpack.dct, fft.dctn, x), lambda c: _over_signal(fftpack.idct, fft.idctn, c))
DFT = Frame(lambda x: _over_signal(fft.fft, fft.fftn, x), lambda c: _over_signal(fft.ifft, fft.ifftn, c).real)
# Bins k and -k of the Hartley transform hold what they hold in the DFT, as two real numbers.
HARTLEY = Frame(_hartley, _hartley)


def orthogonal_matrix(rows: Floats) -> Frame:
    return Frame(lambda x: x @ rows.T, lambda c: c @ rows)


def by_rows(frame: Frame) -> Frame:
    """A transform of signals, applied to each row of a matrix."""

    def over_rows(transform: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda x: transform(x.reshape(-1, x.shape[2])).reshape(*x.shape[:2], -1)

    return Frame(over_rows(frame.forward), over_rows(frame.adjoint))


def _padded(x: Array, multiple: int) -> Array:
    extra = [(0, -side % multiple) for side in x.shape[1:]]
    return np.pad(x, [(0, 0), *extra]) if any(after for _, after in extra) else x


def wavelet(name: str, shape: Shape) -> Frame:
    """Periodic orthogonal wavelets. Sides are padded with zeros to halve evenly, which leaves a tight frame."""
    family = pywt.Wavelet(name)
    levels = min(max(pywt.dwt_max_level(min(shape), family.dec_len), 1), 6)
    options = {"wavelet": family, "mode": "periodization"}
    sides = [side + -side % 2**levels for side in shape]
    filters = np.array([family.rec_lo, family.rec_hi])

    def forward_1d(x: Array) -> Array:
        return kernels.wavelet_bands(reals(_padded(x, 2**levels)), filters, levels)

    def adjoint_1d(c: Array) -> Array:
        return kernels.wavelet_signal(reals(c), filters, levels)[:, : shape[0]]

    def quadrants(level: int) -> list[Any]:
        rows, columns = sides[0] >> level, sides[1] >> level
        return [np.s_[:, i * rows : (i + 1) * rows, j * columns : (j + 1) * columns] for i in (0, 1) for j in (0, 1)]

    def forward_2d(x: Array) -> Array:
        coarse, c = _padded(x, 2**levels), np.empty((len(x), *sides), x.dtype)
        for level in range(1, levels + 1):
            coarse, details = pywt.dwt2(coarse, **options)
            for place, band in zip(quadrants(level), (coarse, *details), strict=True):
                c[place] = band
        return c

    def adjoint_2d(c: Array) -> Array:
        x = c[quadrants(levels)[0]]
        for level in range(levels, 0, -1):
            x = pywt.idwt2((x, [c[place] for place in quadrants(level)[1:]]), **options)
        return np.asarray(x[:, : shape[0], : shape[1]])

    return Frame(forward_1d, adjoint_1d) if len(shape) == 1 else Frame(forward_2d, adjoint_2d)


def block_dct(shape: Shape, side: int) -> Frame:
    """The DCT of each square tile of an image, left where the tile was."""
    matrix = fft.dct(np.eye(side), axis=0, norm="ortho")

    def tiled(x: Array, rows: Floats) -> Array:
        rows = rows.astype(x.dtype, order="C")
        across = x.reshape(-1, side) @ rows.T.copy()
        tiles: Array = rows @ across.reshape(-1, side, x.shape[2])
        return tiles.reshape(x.shape)

    return Frame(lambda x: tiled(_padded(x, side), matrix), lambda c: tiled(c, matrix.T)[:, : shape[0], : shape[1]])


@dataclass(frozen=True)
class Differences:
    """Forward differences along the last axis or both, stacked on a new axis 1. The last is zero, or wraps around."""

    axes: tuple[int, ...] = (-1,)
    periodic: bool = False

    def forward(self, x: Array) -> Array:
        images = np.ascontiguousarray(x).reshape(len(x), -1, x.shape[-1])
        stacked = np.empty((len(x), len(self.axes), *images.shape[1:]))
        kernels.differences(images, stacked, self.periodic)
        return stacked if x.ndim == 3 else stacked[:, 0]

    def adjoint(self, stacked: Array) -> Array:
        planes = np.ascontiguousarray(stacked if stacked.ndim == 4 else stacked[:, None])
        x = np.empty((len(planes), *planes.shape[2:]))
        kernels.differences_adjoint(planes, x, self.periodic)
        return x if stacked.ndim == 4 else x[:, 0]

    @property
    def eigenbasis(self) -> Frame:
        """The basis in which DᵀD is diagonal."""
        return HARTLEY if self.periodic else DCT

    def eigenvalues(self, shape: Shape) -> Floats:
        """Those of DᵀD, shaped to broadcast against one signal."""
        total = np.zeros([1] * len(shape))
        for axis in self.axes:
            angles = np.pi * np.arange(shape[axis]) / shape[axis] / (1 if self.periodic else 2)
            total = total + (4 * np.sin(angles) ** 2).reshape((-1,) + (1,) * (-axis - 1))
        return total


Operator = Frame | Differences
