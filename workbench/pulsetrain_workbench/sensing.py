"""Sensing operators Φ. Axis 0 is the batch."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pulsetrain_errors import InputError
from pulsetrain_workbench.arrays import Array, Floats, Shape, flat
from pulsetrain_workbench.operators import DCT, HARTLEY, IDENTITY, Frame

MAX_DENSE_LENGTH = 4096
SENSINGS = {
    "samples": "Random samples",
    "gaussian": "Gaussian matrix",
    "bernoulli": "Bernoulli ±1 matrix",
    "fourier": "Partial Fourier",
    "pulse-train": "Pulse train",
}
_PULSE_PERCENTILE = 60


@dataclass(frozen=True)
class Selection:
    """Some of the coefficients in an orthonormal basis. In the identity, some of the samples."""

    basis: Frame
    mask: NDArray[np.bool_]

    @property
    def shape(self) -> Shape:
        return self.mask.shape

    @cached_property
    def kept(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.mask)

    def forward(self, x: Array) -> Array:
        return flat(self.basis.forward(x))[:, self.kept]

    def adjoint(self, y: Array) -> Array:
        coefficients = np.zeros((len(y), self.mask.size))
        coefficients[:, self.kept] = y
        return self.basis.adjoint(coefficients.reshape(-1, *self.shape))


@dataclass(frozen=True)
class Dense:
    """A matrix applied to a signal, or to each row of an image."""

    matrix: Floats
    shape: Shape

    def forward(self, x: Array) -> Array:
        return x @ self.matrix.T

    def adjoint(self, y: Array) -> Array:
        return y @ self.matrix


Sensing = Selection | Dense


def count_for(share: float, total: int) -> int:
    return min(max(round(share * total), 1), total)


def require_dense(length: int, what: str) -> None:
    if length > MAX_DENSE_LENGTH:
        raise InputError(f"{what} is a full matrix and takes at most {MAX_DENSE_LENGTH} samples, not {length}")


def _mask(shape: Shape, indices: Array) -> NDArray[np.bool_]:
    mask = np.zeros(shape, dtype=bool)
    mask.flat[indices] = True
    return mask


def _mirrored(values: Array) -> Array:
    """The value at frequency -k, for each k."""
    return np.roll(np.flip(values), 1, axis=tuple(range(values.ndim)))


def random_samples(shape: Shape, share: float, rng: np.random.Generator) -> Selection:
    size = int(np.prod(shape))
    return Selection(IDENTITY, _mask(shape, rng.permutation(size)[: count_for(share, size)]))


def partial_fourier(shape: Shape, share: float, rng: np.random.Generator) -> Selection:
    """The mean and random frequencies. A complex coefficient counts as two measurements."""
    draws = rng.random(shape)
    draws.flat[0] = -1
    draws += _mirrored(draws)
    return Selection(HARTLEY, draws <= np.sort(draws, axis=None)[count_for(share, draws.size) - 1])


def gaussian(shape: Shape, share: float, rng: np.random.Generator) -> Dense:
    rows = count_for(share, shape[-1])
    return Dense(rng.standard_normal((rows, shape[-1])) / np.sqrt(rows), shape)


def bernoulli(shape: Shape, share: float, rng: np.random.Generator) -> Dense:
    rows = count_for(share, shape[-1])
    return Dense(rng.choice([-1.0, 1.0], (rows, shape[-1])) / np.sqrt(rows), shape)


def pulse_train(x: Floats, share: float) -> Dense:
    """Rotations of p, which is 1 where the signal is far from its mean, spread evenly over the signal."""
    distance = np.abs(x - x.mean())
    pulses = distance >= np.percentile(distance, _PULSE_PERCENTILE)
    rows = count_for(share, len(x))
    shifts = np.arange(rows) * len(x) // rows
    return Dense(pulses[(np.arange(len(x)) - shifts[:, None]) % len(x)].astype(np.float64), x.shape)


def named_sensing(name: str, x: Floats, share: float, rng: np.random.Generator) -> Sensing:
    if name in ("samples", "fourier"):
        return (random_samples if name == "samples" else partial_fourier)(x.shape, share, rng)
    require_dense(x.shape[-1], f"{name} sensing")
    if name == "pulse-train":
        return pulse_train(x, share)
    return (gaussian if name == "gaussian" else bernoulli)(x.shape, share, rng)


def radial_lines(shape: Shape, lines: int) -> Selection:
    """The 2-D Fourier coefficients on evenly spread lines through the origin."""
    angles = np.pi * np.arange(lines)[:, None] / lines
    steps = np.arange(max(shape) // 2 + 1) / max(shape)
    reach = steps / np.maximum(np.abs(np.cos(angles)), np.abs(np.sin(angles)))
    mask = np.zeros(shape, dtype=bool)
    mask[
        np.rint(reach * np.sin(angles) * shape[0]).astype(int) % shape[0],
        np.rint(reach * np.cos(angles) * shape[1]).astype(int) % shape[1],
    ] = True
    return Selection(HARTLEY, mask | _mirrored(mask))


def lines_for(shape: Shape, share: float) -> int:
    """The number of radial lines that covers this share of the coefficients, or just over."""
    few, many = 0, 4 * max(shape)
    while many - few > 1:
        middle = (few + many) // 2
        few, many = (few, middle) if radial_lines(shape, middle).mask.mean() >= share else (middle, many)
    return many


def zigzag(shape: Shape) -> NDArray[np.intp]:
    """Flat indices in JPEG's order, lowest frequency first."""
    rows, columns = np.indices(shape).reshape(2, -1)
    diagonal = rows + columns
    return np.lexsort((np.where(diagonal % 2, rows, columns), diagonal))


def zigzag_dct(shape: Shape, share: float, low: float, band: float, mean: bool, rng: np.random.Generator) -> Selection:
    """2-D DCT coefficients: the share `low` of them in zig-zag order, the rest at random from the first `band`."""
    order = zigzag(shape)[0 if mean else 1 :]
    count = min(count_for(share, shape[0] * shape[1]), len(order))
    lowest = max(round(low * count), int(mean))
    middle = rng.permutation(order[lowest : max(round(band * len(order)), count)])
    return Selection(DCT, _mask(shape, np.concatenate([order[:lowest], middle[: count - lowest]])))
