"""The paper's dictionaries Ψ1, Ψ2 and Ψ3 (its equations 6 to 8), each ending with the constant column."""

import numpy as np
from numpy.typing import ArrayLike

from pulsetrain_errors import InputError
from pulsetrain_reconstructor.atoms import Bank, Floats, HatBank, MatrixBank, mexican_hats

NAMES = ("psi1", "psi2", "psi3")
MAX_LENGTH = 2048  # Ψ2 then has four million atoms


def named_bank(name: str, length: int) -> Bank:
    if name not in NAMES:
        raise InputError(f"the dictionary must be a matrix or one of {', '.join(NAMES)}, not {name!r}")
    if not 2 <= length <= MAX_LENGTH:
        raise InputError(f"{name} is for frames of 2 to {MAX_LENGTH:,} samples, one a column, not {length:,}")
    if name == "psi2":
        return _LinearBank(length)
    return MatrixBank(geometric_hats(length, per_octave=1 if name == "psi1" else 2))


def geometric_hats(length: int, per_octave: int) -> Floats:
    """Ψ1 or Ψ3 as a matrix: scales from 2 to the frame's length, each at every multiple of itself."""
    scales = 2 ** (np.arange(per_octave, int(per_octave * np.log2(length)) + 1) / per_octave)
    hats = [mexican_hats(length, scale, scale * np.arange((length - 1) // scale + 1)) for scale in scales]
    return np.hstack([*hats, np.full((length, 1), length**-0.5)])


class _LinearBank(HatBank):
    """Ψ2: every whole scale at every sample. As a matrix it would take 1 GB."""

    def __init__(self, length: int) -> None:
        super().__init__(length, np.arange(1, length + 1))
        self.size += 1

    def atoms(self, indices: ArrayLike) -> Floats:
        constant = np.asarray(indices) == self.size - 1
        atoms = super().atoms(np.where(constant, 0, indices))
        atoms[:, constant] = self.length**-0.5
        return atoms

    def correlate(self, vectors: Floats) -> Floats:
        products = super().correlate(vectors)
        products[:, -1] = vectors.sum(axis=1) * self.length**-0.5
        return products
