"""Products with the dictionary, for the OMP kernel.

Matrices are flat, their rows padded with zeros to `pitch` values. A packed dictionary is a row of its atoms'
norms, then the atoms in panels of WIDTH columns.
"""

from typing import Any

import numpy as np
from numba import uintp
from numpy.typing import NDArray

from pulsetrain_reconstructor.atoms import Floats
from pulsetrain_reconstructor.jit import kernel
from pulsetrain_reconstructor.pursuit.inputs import LARGEST
from pulsetrain_reconstructor.pursuit.lanes import (
    WIDTH,
    gather,
    load,
    plus_product,
    ranked,
    spread,
    store,
    times,
    winner,
)

_GRAM_VALUES = 1 << 24  # 128 MB a thread

Indices = NDArray[np.intp]
Three = tuple[int, int, int]
# Rows of DᵀD; 1.0 for each atom that has none; each atom's row, and after them the number of rows in use.
Gram = tuple[Floats, Floats, Indices]
_INTERNAL = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_allocating = kernel(**_INTERNAL)
inlined = kernel(**_INTERNAL, forceinline=True, _nrt=False)  # no allocation, so no reference counting


@inlined
def multiply(vectors: Floats, columns: Three, packed: Floats, pitch: int, block: int, out: Floats, rows: Three) -> None:
    """Multiply three columns of `vectors` by one panel of the dictionary, into three rows of `out`."""
    panel = pitch + block * len(vectors)
    a = b = c = spread(0.0)
    for sample in range(len(vectors)):
        values = load(packed, panel + sample * WIDTH)
        a = plus_product(a, spread(vectors[sample, uintp(columns[0])]), values)
        b = plus_product(b, spread(vectors[sample, uintp(columns[1])]), values)
        c = plus_product(c, spread(vectors[sample, uintp(columns[2])]), values)
    store(out, rows[0] * pitch + block, a)
    store(out, rows[1] * pitch + block, b)
    store(out, rows[2] * pitch + block, c)


@inlined
def _guess(work: Floats, missing: Floats, mask: int, otherwise: int) -> Any:
    """The best-correlated atom that has no Gram row yet."""
    leaders = spread(0.0)
    for block in range(0, len(missing), WIDTH):
        leaders = ranked(leaders, times(load(work, block), load(missing, block)), block, mask)
    atom = winner(leaders, mask)
    if not missing[uintp(atom)]:
        return otherwise
    missing[uintp(atom)] = 0.0
    return atom


@inlined
def _column(atom: int, panel: Floats) -> int:
    """The column index that reaches an atom from the first panel, running on into the later ones."""
    return atom // WIDTH * panel.size + atom % WIDTH


@inlined
def gram_row(panel: Floats, packed: Floats, gram: Gram, atom: int, work: Floats, mask: int) -> Any:
    """Where an atom's products with all the others are. They are computed when first needed.

    Reading the dictionary costs as much as three rows' arithmetic, so the two likeliest atoms go along.
    """
    rows, missing, places = gram
    pitch = len(missing)
    if missing[uintp(atom)]:
        used = places[pitch]
        if (used + 3) * pitch > len(rows):
            used = 0
            for other in range(pitch):
                missing[other] = packed[other] > 0
        missing[uintp(atom)] = 0.0
        atoms = atom, _guess(work, missing, mask, atom), _guess(work, missing, mask, atom)
        columns = _column(atom, panel), _column(atoms[1], panel), _column(atoms[2], panel)
        for block in range(0, pitch, WIDTH):
            turn = block if used & 1 else pitch - WIDTH - block  # start on what the cache still holds
            multiply(panel, columns, packed, pitch, turn, rows, (used, used + 1, used + 2))
        places[atoms[2]], places[atoms[1]], places[atom] = used + 2, used + 1, used
        places[pitch] = used + (1 if atoms[1] == atom else 3)
    return uintp(places[uintp(atom)] * pitch)


@_allocating
def aligned(size: int) -> Floats:
    """An empty array that starts on a cache line."""
    spare = np.empty(size + 8)
    skip = -(np.intp(spare.ctypes.data) // 8) & 7
    return spare[skip : skip + size]


@_allocating
def pack(dictionary: Floats) -> Floats:
    """The packed dictionary; empty if it is not finite, or is too large or too small to be squared."""
    samples, count = dictionary.shape
    pitch = -(-count // WIDTH) * WIDTH
    packed = norms = aligned((samples + 1) * pitch)
    for block in range(0, pitch, WIDTH):
        energies = spread(0.0)
        for sample in range(samples):
            place = pitch + block * samples + sample * WIDTH
            if block + WIDTH <= count:
                store(packed, place, gather(dictionary, sample, block))
            else:
                store(packed, place, spread(0.0))
                for lane in range(count - block):
                    packed[uintp(place + lane)] = dictionary[sample, uintp(block + lane)]
            energies = plus_product(energies, load(packed, place), load(packed, place))
        store(norms, block, energies)
    largest = 0.0
    for atom in range(count):
        norms[atom] = np.sqrt(norms[atom])
        if not norms[atom] <= LARGEST:
            return packed[:0]
        largest = max(largest, norms[atom])
    return packed[:0] if largest < 1 / LARGEST else packed


@_allocating
def empty_gram(packed: Floats, pitch: int, requests: int) -> Gram:
    room = max(3, min(pitch + 5, 3 * requests, _GRAM_VALUES // pitch))
    missing, places = aligned(pitch), np.empty(pitch + 1, np.intp)
    for atom in range(pitch):
        missing[atom] = packed[atom] > 0
    places[pitch] = 0
    return aligned(room * pitch), missing, places
