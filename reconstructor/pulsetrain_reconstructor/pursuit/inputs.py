"""The checks that the public pursuits share."""

from operator import index
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pulsetrain_errors import InputError
from pulsetrain_reconstructor.atoms import Floats

LARGEST = 1e100  # so that squares and their sums stay finite

_DOUBLE = np.dtype(np.float64)


def problem(dictionary: ArrayLike, measurements: ArrayLike, n_atoms: int) -> tuple[Floats, Floats, int]:
    """Both arrays as doubles of matching shapes, and as many of `n_atoms` as can be independent."""
    atoms, frames = doubles(dictionary, "dictionary"), doubles(measurements, "measurements")
    if atoms.ndim != 2 or not atoms.size:
        raise InputError(f"the dictionary must be a matrix with one atom a column, not of shape {atoms.shape}")
    rows, columns = atoms.shape
    if frames.ndim not in (1, 2) or len(frames) != rows:
        raise InputError(f"the measurements must have shape ({rows},) or ({rows}, n), not {frames.shape}")
    return atoms, frames, min(positive(n_atoms, "n_atoms"), rows, columns)


def positive(value: Any, name: str) -> int:
    try:
        number = index(value)
    except TypeError:
        number = 0
    if number < 1 or value is True:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}")
    return number


def check_values(atoms: Floats, frames: Floats) -> None:
    """Refuse values that cannot be computed with."""
    with np.errstate(over="ignore"):
        sizes = {"dictionary": np.abs(atoms).sum(axis=0), "measurements": np.abs(frames).sum(axis=0)}
    for (name, size), values in zip(sizes.items(), (atoms, frames), strict=True):
        if not np.isfinite(values).all():
            place = ", ".join(str(axis) for axis in np.argwhere(~np.isfinite(values))[0])
            raise InputError(f"{name}[{place}] is NaN or infinite")
        if np.any(size > LARGEST):
            raise InputError(f"the {name} must be scaled down: a column adds up to more than 1e100")
    if 0 < np.abs(atoms).max() < 1 / LARGEST:
        raise InputError("the dictionary must be scaled up: every value is under 1e-100")


def doubles(values: ArrayLike, name: str) -> Floats:
    if type(values) is np.ndarray and values.dtype is _DOUBLE and values.flags.aligned:
        return values
    if np.ma.is_masked(values):
        raise InputError(f"the {name} must have no masked values")
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"the {name} must be a rectangular array of real numbers") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"the {name} must be a dense array of real numbers, not of {array.dtype}")
    return array.astype(np.float64)
