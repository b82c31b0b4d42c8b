"""The compiled core of OMP.

Each step adds one row to U = QᵀD, the dictionary seen along the orthonormal directions chosen so far. That
row updates every atom's correlation with the residual, and U's chosen columns are the Cholesky factor, so a
frame needs no residual and only one triangular solve.

A frame's `work` rows are its correlations, the energy that each atom has outside the chosen ones, and U.
Unsigned indices spare numba its test for negative ones.
"""

from typing import Any

import numpy as np
from numba import types, uintp
from numpy.typing import NDArray

from pulsetrain_reconstructor.atoms import Floats
from pulsetrain_reconstructor.jit import compile_for, kernel
from pulsetrain_reconstructor.pursuit.gram import Gram, Indices, aligned, empty_gram, gram_row, inlined, multiply, pack
from pulsetrain_reconstructor.pursuit.inputs import LARGEST
from pulsetrain_reconstructor.pursuit.lanes import (
    WIDTH,
    Lanes,
    claim,
    load,
    minus_product,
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
def _settle(
    sums: Lanes,
    work: Floats,
    block: int,
    pitch: int,
    end: int,
    inverse: float,
    weight: float,
    leaders: Lanes,
    mask: int,
) -> Any:
    """Store one block of U's new row, and take it out of the energies and correlations."""
    row = times(sums, spread(inverse))
    store(work, end + block, row)
    store(work, pitch + block, minus_product(load(work, pitch + block), row, row))
    correlations = minus_product(load(work, block), sums, spread(weight))
    store(work, block, correlations)
    return ranked(leaders, correlations, block, mask)


@inlined
def _extend(
    products: Floats, work: Floats, pitch: int, end: int, atom: int, inverse: float, weight: float, mask: int
) -> Any:
    """Add `atom`'s row to U at `end`, and return the atom that then correlates best.

    Three blocks are twelve registers, enough sums in flight to hide the latency of a multiply-add.
    """
    leaders = spread(0.0)
    block = 0
    while block + 3 * WIDTH <= pitch:
        a, b, c = load(products, block), load(products, block + WIDTH), load(products, block + 2 * WIDTH)
        row = 2 * pitch
        while row < end:
            overlap = spread(work[uintp(row + atom)])
            a = minus_product(a, overlap, load(work, row + block))
            b = minus_product(b, overlap, load(work, row + block + WIDTH))
            c = minus_product(c, overlap, load(work, row + block + 2 * WIDTH))
            row += pitch
        leaders = _settle(a, work, block, pitch, end, inverse, weight, leaders, mask)
        leaders = _settle(b, work, block + WIDTH, pitch, end, inverse, weight, leaders, mask)
        leaders = _settle(c, work, block + 2 * WIDTH, pitch, end, inverse, weight, leaders, mask)
        block += 3 * WIDTH
    while block < pitch:
        a = load(products, block)
        row = 2 * pitch
        while row < end:
            a = minus_product(a, spread(work[uintp(row + atom)]), load(work, row + block))
            row += pitch
        leaders = _settle(a, work, block, pitch, end, inverse, weight, leaders, mask)
        block += WIDTH
    return winner(leaders, mask)


@inlined
def _usable(atom: int, work: Floats, pitch: int, norms: Floats, noise: float) -> Any:
    norm = norms[uintp(atom)]
    return work[uintp(pitch + atom)] > _IN_SPAN * norm * norm and abs(work[uintp(atom)]) > noise * norm


@inlined
def _best_usable(work: Floats, pitch: int, norms: Floats, noise: float) -> int:
    best, largest = -1, 0.0
    for atom in range(pitch):
        if abs(work[atom]) > largest and _usable(atom, work, pitch, norms, noise):
            best, largest = atom, abs(work[atom])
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
    weights: Floats,
) -> int:
    """Choose one frame's atoms, and return how many. `weights` gets each one's step and inverse pivot."""
    norms, pitch = packed, len(gram[1])
    mask = 1
    while mask < pitch - 1:
        mask = 2 * mask + 1
    leaders = spread(0.0)
    for block in range(0, pitch, WIDTH):
        leaders = ranked(leaders, load(correlations, block), block, mask)
        store(work, block, load(correlations, block))
        store(work, pitch + block, times(load(norms, block), load(norms, block)))
    atom = winner(leaders, mask)
    for step in range(len(chosen)):
        if not _usable(atom, work, pitch, norms, noise):
            atom = _best_usable(work, pitch, norms, noise)
            if atom < 0:
                return step
        energy = work[uintp(pitch + atom)]
        weight, inverse = work[uintp(atom)] / energy, 1 / np.sqrt(energy)
        chosen[step], weights[0, step], weights[1, step] = atom, weight, inverse
        if step + 1 < len(chosen):
            products = gram[0][gram_row(panel, packed, gram, atom, work, mask) :]
            atom = _extend(products, work, pitch, (step + 2) * pitch, atom, inverse, weight, mask)
    return len(chosen)


@inlined
def _substitute(work: Floats, pitch: int, chosen: Indices, weights: Floats, steps: int, out: Floats) -> None:
    """The triangular solve, a column at a time so that no sum waits on the one before."""
    for index in range(len(out)):
        out[index] = 0.0
    for step in range(steps - 1, -1, -1):
        atom = chosen[uintp(step)]
        value = out[uintp(atom)] = weights[0, uintp(step)]
        for earlier in range(step):
            weights[0, earlier] -= value * weights[1, earlier] * work[uintp((earlier + 2) * pitch + atom)]


@kernel(error_model="numpy")
def solve(dictionary: Floats, frames: Floats, n_atoms: int, counter: NDArray[np.int64], out: Floats) -> bool:
    """Solve columns of `frames` into rows of `out`; false if the values cannot be computed with.

    Threads share `counter`, the first frame that nobody has claimed.
    """
    samples, total = frames.shape
    pitch = -(-out.shape[1] // WIDTH) * WIDTH
    packed = pack(dictionary)
    if not len(packed):
        return False
    panel = packed[pitch : pitch + samples * WIDTH].reshape((samples, WIDTH))
    gram = empty_gram(packed, pitch, n_atoms * total)
    work, correlations = aligned((n_atoms + 1) * pitch), aligned(min(BATCH, total) * pitch)
    chosen, weights = np.empty(n_atoms, np.intp), np.empty((2, n_atoms))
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
            steps = _pursue(panel, packed, gram, start, _NOISE * size, work, chosen, weights)
            _substitute(work, pitch, chosen, weights, steps, out[first + frame])
        first = claim(counter, BATCH)
    return True


_ANY_MATRIX = types.Array(types.float64, 2, "A", readonly=True)  # one compilation serves every layout
compile_for(solve, _ANY_MATRIX, _ANY_MATRIX, types.intp, types.int64[::1], types.float64[:, ::1])
