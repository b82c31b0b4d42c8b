"""The compiled core of OMP.

Each step adds one row to U = QᵀD, the dictionary seen along the orthonormal directions chosen so far. That
row updates every atom's correlation with the residual, and U's chosen columns are the Cholesky factor, so a
frame needs no residual and only one triangular solve.

A frame's `work` rows are its correlations, then U. The rows of `factor` are the frame's length along each
direction, the inverse pivots, then minus the chosen columns of U.
Unsigned indices spare numba its test for negative ones.
"""

from typing import Any

import numpy as np
from numba import types, uintp
from numpy.typing import NDArray

from pulsetrain_reconstructor.atoms import Floats
from pulsetrain_reconstructor.jit import compile_for, kernel
from pulsetrain_reconstructor.pursuit.gram import (
    Gram,
    Indices,
    divide,
    gram_row,
    inlined,
    multiply,
    on_cache_line,
    pack,
)
from pulsetrain_reconstructor.pursuit.inputs import LARGEST
from pulsetrain_reconstructor.pursuit.lanes import (
    WIDTH,
    Lanes,
    claim,
    load,
    no_leaders,
    plus_product,
    ranked,
    spread,
    store,
    times,
    winner,
)

BATCH = 24  # frames that a thread claims at once

_IN_SPAN = 1e-11  # of an atom's energy; what lies outside the chosen atoms is then mostly rounding error
_NOISE = 1e-15  # of the largest correlation that an atom and a frame of their sizes could have


@inlined
def _settle(sums: Lanes, work: Floats, block: int, end: int, inverse: float, weight: float) -> Any:
    """Store one block of U's new row, and return the correlations without it."""
    store(work, end + block, times(sums, spread(inverse)))
    correlations = plus_product(load(work, block), sums, spread(-weight))
    store(work, block, correlations)
    return correlations


@inlined
def _extend(products: Floats, overlaps: Floats, work: Floats, pitch: int, inverse: float, weight: float) -> Any:
    """Add a row to U, and return the atom that then correlates best.

    Three blocks are twelve registers, enough sums in flight to hide the latency of a multiply-add.
    """
    leaders = no_leaders()
    block, end = 0, (len(overlaps) + 1) * pitch
    while block + 3 * WIDTH <= pitch:
        second, third = block + WIDTH, block + 2 * WIDTH
        a, b, c = load(products, block), load(products, second), load(products, third)
        row, earlier = pitch, 0
        while row < end:
            overlap = spread(overlaps[uintp(earlier)])
            a = plus_product(a, overlap, load(work, row + block))
            b = plus_product(b, overlap, load(work, row + second))
            c = plus_product(c, overlap, load(work, row + third))
            row, earlier = row + pitch, earlier + 1
        leaders = ranked(leaders, _settle(a, work, block, end, inverse, weight), block, pitch)
        leaders = ranked(leaders, _settle(b, work, second, end, inverse, weight), second, pitch)
        leaders = ranked(leaders, _settle(c, work, third, end, inverse, weight), third, pitch)
        block += 3 * WIDTH
    while block < pitch:
        a = load(products, block)
        for earlier in range(len(overlaps)):
            a = plus_product(a, spread(overlaps[earlier]), load(work, (earlier + 1) * pitch + block))
        leaders = ranked(leaders, _settle(a, work, block, end, inverse, weight), block, pitch)
        block += WIDTH
    return winner(leaders, pitch)


@inlined
def _outside(atom: int, norm: float, work: Floats, pitch: int, overlaps: Floats) -> float:
    """The energy that an atom has outside the chosen ones. `overlaps` gets minus its column of U."""
    energy = norm * norm
    place, earlier = pitch + atom, 0
    while place < (len(overlaps) + 1) * pitch:
        overlap = work[uintp(place)]
        overlaps[uintp(earlier)] = -overlap
        energy -= overlap * overlap
        place, earlier = place + pitch, earlier + 1
    return energy


@inlined
def _best_usable(work: Floats, pitch: int, norms: Floats, noise: float, overlaps: Floats) -> int:
    """The best of the atoms that are above the noise and outside the chosen ones, or -1."""
    best, largest = -1, 0.0
    for atom in range(pitch):
        norm = norms[atom]
        if abs(work[atom]) > max(largest, noise * norm):
            if _outside(atom, norm, work, pitch, overlaps) > _IN_SPAN * norm * norm:
                best, largest = atom, abs(work[atom])
            else:
                work[atom] = 0.0  # it will stay in their span, and need not lead again
    return best


@inlined
def _pursue(
    panel: Floats,
    packed: Floats,
    gram: Gram,
    correlations: Floats,
    noise: float,
    work: Floats,
    chosen: Indices,
    factor: Floats,
) -> int:
    """Choose one frame's atoms, and return how many."""
    norms, pitch = packed, len(gram[1])
    leaders = no_leaders()
    for block in range(0, pitch, WIDTH):
        leaders = ranked(leaders, load(correlations, block), block, pitch)
        store(work, block, load(correlations, block))
    atom = winner(leaders, pitch)
    for step in range(len(chosen)):
        overlaps, norm = factor[step + 2][:step], norms[uintp(atom)]
        energy = _outside(atom, norm, work, pitch, overlaps)
        if not (energy > _IN_SPAN * norm * norm and abs(work[uintp(atom)]) > noise * norm):
            atom = _best_usable(work, pitch, norms, noise, overlaps)
            if atom < 0:
                return step
            energy = _outside(atom, norms[uintp(atom)], work, pitch, overlaps)
        weight, inverse = work[uintp(atom)] / energy, 1 / np.sqrt(energy)
        chosen[step], factor[0, step], factor[1, step] = atom, work[uintp(atom)] * inverse, inverse
        if step + 1 < len(chosen):
            products = gram[0][gram_row(panel, packed, gram, atom, work) :]
            atom = _extend(products, overlaps, work, pitch, inverse, weight)
    return len(chosen)


@inlined
def _substitute(chosen: Indices, factor: Floats, steps: int, out: Floats) -> None:
    """The triangular solve, a column at a time so that no sum waits on the one before."""
    for index in range(len(out)):
        out[index] = 0.0
    for step in range(steps - 1, -1, -1):
        value = out[uintp(chosen[uintp(step)])] = factor[0, uintp(step)] * factor[1, uintp(step)]
        column = factor[uintp(step + 2)]
        for block in range(0, step, WIDTH):
            store(factor, block, plus_product(load(factor, block), spread(value), load(column, block)))


@kernel(error_model="numpy")
def solve(
    dictionary: Floats, frames: Floats, n_atoms: int, counter: NDArray[np.int64], memory: Floats, out: Floats
) -> bool:
    """Solve columns of `frames` into rows of `out`; false if the values cannot be computed with.

    Threads share `counter`, the first frame that nobody has claimed. Each has its own `memory`.
    """
    samples, total = frames.shape
    pitch = -(-out.shape[1] // WIDTH) * WIDTH
    packed, gram = divide(memory, samples, pitch)
    if not pack(dictionary, packed, gram):
        return False
    panel = packed[pitch : pitch + samples * WIDTH].reshape((samples, WIDTH))
    work = on_cache_line(np.empty((n_atoms + min(BATCH, total)) * pitch + 7))
    correlations = work[n_atoms * pitch :]
    chosen, padded = np.empty(n_atoms, np.intp), -(-n_atoms // WIDTH) * WIDTH
    cells = (n_atoms + 2) * padded
    factor = on_cache_line(np.zeros(cells + 7))[:cells].reshape((n_atoms + 2, padded))
    first = claim(counter, BATCH)
    while first < total:
        count = min(BATCH, total - first)
        for block in range(0, pitch, WIDTH):
            for a in range(0, count, 3):
                b, c = min(a + 1, count - 1), min(a + 2, count - 1)
                columns = first + a, first + b, first + c
                multiply(frames, columns, packed, pitch, block, correlations, (a, b, c))
        for frame in range(count):
            size = 0.0
            for sample in range(samples):
                size += abs(frames[sample, uintp(first + frame)])
            if not size <= LARGEST:
                return False
            start = correlations[frame * pitch :]
            steps = _pursue(panel, packed, gram, start, _NOISE * size, work, chosen, factor)
            _substitute(chosen, factor, steps, out[first + frame])
        first = claim(counter, BATCH)
    return True


_ANY_MATRIX = types.Array(types.float64, 2, "A", readonly=True)  # one compilation serves every layout
compile_for(solve, _ANY_MATRIX, _ANY_MATRIX, types.intp, types.int64[::1], types.float64[::1], types.float64[:, ::1])
