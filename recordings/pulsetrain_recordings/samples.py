"""Sample arrays of any length in bounded memory.

A long signal is an ordinary array backed by a temporary file. Walking it with `blocks` hands each page back
to the system after use, so a day of ECG costs no more memory than an hour.
"""

import mmap
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pulsetrain_errors import InputError

Samples: TypeAlias = NDArray[np.floating[Any]]

BLOCK = 1 << 18
MAX_IN_MEMORY = 1 << 22
MAX_SAMPLES = 1 << 30  # 34 days at 360 Hz
MAX_UNBACKED_GAPS = 1 << 26


def check_length(count: float) -> None:
    if count > MAX_SAMPLES:
        raise InputError(f"{count:,.0f} samples are more than the limit of {MAX_SAMPLES:,}; use --minutes")


def check_gaps(count: float, present: int) -> None:
    """A few bytes can claim any length of gap, and each sample of it takes room."""
    if count - present > max(MAX_UNBACKED_GAPS, 10_000 * present):
        raise InputError(
            f"the file claims {count - present:,.0f} missing samples around only {present:,}; use --minutes"
        )


def allocate(count: int, dtype: DTypeLike | None = None) -> NDArray[Any]:
    """Zeros: float64 in memory or, when long, float32 on disk, unless `dtype` says otherwise."""
    check_length(count)
    if count <= MAX_IN_MEMORY:
        return np.zeros(count, dtype or np.float64)
    with tempfile.TemporaryFile() as file:
        return np.asarray(np.memmap(file, dtype or np.float32, "w+", shape=(count,)))


def missing(count: int) -> Samples:
    """An array like `allocate`'s, all NaN."""
    samples = allocate(count)
    for _, block in blocks(samples):
        block[:] = np.nan
    return samples


def gather(parts: Iterable[NDArray[np.float64]], width: int) -> NDArray[np.float64]:
    """Join blocks of rows whose number is not known beforehand."""
    with tempfile.TemporaryFile() as file:
        count = 0
        for part in parts:
            count += len(part)
            check_length(count)
            file.write(np.ascontiguousarray(part, np.float64).tobytes())
        file.seek(0)
        if count <= MAX_IN_MEMORY:
            return np.fromfile(file).reshape(count, width)
        return np.asarray(np.memmap(file, np.float64, "r+", shape=(count, width)))


def release(array: NDArray[Any]) -> None:
    """Take a file-backed array's pages out of memory. Its values stay."""
    owner: Any = array
    while isinstance(owner, np.ndarray):
        if getattr(owner, "mode", None) == "c":  # copy-on-write: the pages are the only copy
            return
        owner = owner.base
    if isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        owner.madvise(mmap.MADV_DONTNEED)


def blocks(array: NDArray[Any], size: int = BLOCK) -> Iterator[tuple[int, NDArray[Any]]]:
    """Each block's first index and a view of it."""
    unreleased = 0
    for first in range(0, len(array), size):
        yield first, array[first : first + size]
        unreleased += size
        if unreleased >= BLOCK:
            release(array)
            unreleased = 0


def runs(mask: NDArray[np.bool_]) -> NDArray[np.int64]:
    """One row (first, end) for each run of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def missing_runs(samples: Samples) -> list[tuple[int, int]]:
    """(first, end) of each run of NaN."""
    found: list[tuple[int, int]] = []
    for offset, block in blocks(samples):
        for first, end in (runs(np.isnan(block)) + offset).tolist():
            if found and found[-1][1] == first:
                first = found.pop()[0]
            found.append((first, end))
    return found


def extremes(samples: Samples) -> tuple[float, float]:
    """The least and greatest sample present, or zeros when there is none."""
    low = high = np.nan
    for _, block in blocks(samples):
        low, high = np.fmin(low, np.fmin.reduce(block)), np.fmax(high, np.fmax.reduce(block))
    return (0.0, 0.0) if np.isnan(low) else (float(low), float(high))
