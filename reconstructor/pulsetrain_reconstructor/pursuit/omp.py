"""Orthogonal matching pursuit."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
from numba import config
from numpy.typing import ArrayLike

from pulsetrain_errors import InputError
from pulsetrain_reconstructor.atoms import Floats
from pulsetrain_reconstructor.pursuit.gram import memory_for
from pulsetrain_reconstructor.pursuit.inputs import check_values, positive, problem
from pulsetrain_reconstructor.pursuit.kernels import BATCH, solve

# Both in multiply-adds: what repays waking a thread, and how long a kernel may keep Ctrl-C waiting.
_WORK_A_THREAD = 5_000_000
_WORK_UNINTERRUPTED = 1_000_000_000
_COPIED_VALUES = 1 << 27  # 1 GB: each thread packs its own copy of the dictionary


def omp(dictionary: ArrayLike, measurements: ArrayLike, n_atoms: int, *, threads: int | None = None) -> Floats:
    """Represent each column of `measurements` by at most `n_atoms` columns of `dictionary`.

    Shapes (M, P) and (M,) or (M, n) give coefficients of shape (P,) or (P, n), in double precision.

    Each step takes the atom whose product with the residual is largest, then fits all chosen atoms by least
    squares. As in scikit-learn the atoms are taken as they are, so a longer one is preferred: scale them to
    unit norm unless that is what you want. Zero and dependent atoms are passed over, and the pursuit ends
    early when nothing is left to explain.

    `threads` defaults to OMP_NUM_THREADS, NUMBA_NUM_THREADS or every core; it never changes the result.
    Raises `InputError` for misshapen, complex, NaN or infinite input.
    """
    atoms, frames, steps = problem(dictionary, measurements, n_atoms)
    allowed = None if threads is None else positive(threads, "threads")
    columns = frames[:, None] if frames.ndim == 1 else frames
    out = np.empty((columns.shape[1], atoms.shape[1]))
    if len(out) <= BATCH:
        solved = solve(atoms, columns, steps, np.zeros(1, np.int64), memory_for(atoms.shape), out)
    else:
        solved = _solve_many(atoms, columns, steps, allowed or _default_threads(), out)
    if not solved:
        check_values(atoms, frames)
        if atoms.any():
            raise InputError("the values are too large to compute with")
        out[:] = 0
    return out[0] if frames.ndim == 1 else out.T


def _solve_many(atoms: Floats, frames: Floats, steps: int, threads: int, out: Floats) -> bool:
    work = out.size * (len(atoms) + steps * steps // 2)
    useful = min(work // _WORK_A_THREAD, len(out) // BATCH, _COPIED_VALUES // atoms.size)
    threads = max(1, min(threads, useful, config.NUMBA_DEFAULT_NUM_THREADS))
    counter = np.zeros(1, np.int64)

    def task() -> bool:
        return solve(atoms, frames, steps, counter, memory_for(atoms.shape), out)

    take_part = work < _WORK_UNINTERRUPTED
    helpers = [_pool(os.getpid()).submit(task) for _ in range(threads - take_part)]
    try:
        if take_part:
            return all([task(), *(helper.cancel() or helper.result() for helper in helpers)])
        return all(helper.result() for helper in helpers)
    finally:
        counter[0] = len(out)  # after bad input or Ctrl-C, the other threads stop too


def _default_threads() -> int:
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return int(asked) if asked.isdecimal() and int(asked) else int(config.NUMBA_NUM_THREADS)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(config.NUMBA_DEFAULT_NUM_THREADS, "omp")
