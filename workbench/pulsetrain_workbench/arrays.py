"""Array types, and reductions that keep the leading batch axis."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Array = NDArray[Any]  # real, or complex under the DFT
Shape = tuple[int, ...]
Progress = Callable[[float], None]  # takes the share of the work that is done


def no_progress(done: float) -> None:
    pass


def part_of(progress: Progress, index: int, count: int) -> Progress:
    """The progress of one of `count` equal steps."""
    return lambda done: progress((index + done) / count)


def flat(batch: Array) -> Array:
    return batch.reshape(len(batch), -1)


def reals(batch: Array) -> Floats:
    """One contiguous row of real numbers a problem, as the kernels take them. A complex entry gives two."""
    rows = np.ascontiguousarray(batch).reshape(len(batch), -1)
    return rows if rows.itemsize == 8 else rows.view(np.float64)


def dots(left: Array, right: Array) -> Floats:
    products: Floats = np.vecdot(flat(left), flat(right)).real
    return products


def lengths(batch: Array) -> Floats:
    return np.sqrt(dots(batch, batch))


def each(values: Floats, batch: Array) -> Floats:
    """One value a row, shaped to broadcast against `batch`."""
    return values.reshape((-1,) + (1,) * (batch.ndim - 1))
