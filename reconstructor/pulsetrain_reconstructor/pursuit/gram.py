"""Products with the dictionary, for the OMP kernel.

Matrices are flat, their rows padded with zeros to `pitch` values. A packed dictionary is a row of its atoms'
norms, then the atoms in panels of WIDTH columns. A thread keeps both it and the rows of DᵀD from one call to the
next, and uses those rows again only if every value of the dictionary is the same.
"""

import threading
from typing import Any

import numpy as np
from numba import uintp
from numpy.typing import NDArray

from pulsetrain_reconstructor.atoms import Floats
from pulsetrain_reconstructor.jit import kernel
from pulsetrain_reconstructor.pursuit.inputs import LARGEST
from pulsetrain_reconstructor.pursuit.lanes import (
    WIDTH,
    differ,
    gather,
    load,
    no_leaders,
    plus_multiples,
    plus_product,
    ranked,
    spread,
    store,
    times,
    winner,
)

_GRAM_VALUES = 1 << 24  # 128 MB a thread
_KEPT_VALUES = 1 << 20  # 8 MB a thread, between calls

Indices = NDArray[np.intp]
Three = tuple[int, int, int]
# Rows of DᵀD; 1.0 for each atom that has none; each atom's row, and after them the number of rows in use.
Gram = tuple[Floats, Floats, Indices]
_internal = kernel(error_model="numpy", no_cpython_wrapper=True)
# No allocation, so no reference counting.
inlined = kernel(error_model="numpy", no_cpython_wrapper=True, forceinline=True, _nrt=False)


@inlined
def multiply(vectors: Floats, columns: Three, packed: Floats, pitch: int, block: int, out: Floats, rows: Three) -> None:
    """Multiply three columns of `vectors` by one panel of the dictionary, into three rows of `out`."""
    panel = pitch + block * len(vectors)
    a, b, c = uintp(columns[0]), uintp(columns[1]), uintp(columns[2])
    sums = spread(0.0), spread(0.0), spread(0.0)
    for sample in range(len(vectors)):
        factors = vectors[sample, a], vectors[sample, b], vectors[sample, c]
        sums = plus_multiples(sums, factors, packed, panel + sample * WIDTH)
    store(out, rows[0] * pitch + block, sums[0])
    store(out, rows[1] * pitch + block, sums[1])
    store(out, rows[2] * pitch + block, sums[2])


@inlined
def _guess(work: Floats, missing: Floats, otherwise: int) -> Any:
    """The best-correlated atom that has no Gram row yet."""
    leaders = no_leaders()
    for block in range(0, len(missing), WIDTH):
        leaders = ranked(leaders, times(load(work, block), load(missing, block)), block, len(missing))
    atom = winner(leaders, len(missing))
    if not missing[uintp(atom)]:
        return otherwise
    missing[uintp(atom)] = 0.0
    return atom


@inlined
def _column(atom: int, panel: Floats) -> int:
    """The column index that reaches an atom from the first panel, running on into the later ones."""
    return atom // WIDTH * panel.size + atom % WIDTH


@inlined
def _forget(norms: Floats, gram: Gram) -> None:
    _, missing, places = gram
    for atom in range(len(missing)):
        missing[atom] = norms[atom] > 0
    places[len(missing)] = 0


@inlined
def gram_row(panel: Floats, packed: Floats, gram: Gram, atom: int, work: Floats) -> Any:
    """Where an atom's products with all the others are. They are computed when first needed.

    Reading the dictionary costs as much as three rows' arithmetic, so the two likeliest atoms go along.
    """
    rows, missing, places = gram
    pitch = len(missing)
    if missing[uintp(atom)]:
        if (places[pitch] + 3) * pitch > len(rows):
            _forget(packed, gram)
        used = places[pitch]
        missing[uintp(atom)] = 0.0
        atoms = atom, _guess(work, missing, atom), _guess(work, missing, atom)
        columns = _column(atom, panel), _column(atoms[1], panel), _column(atoms[2], panel)
        for block in range(0, pitch, WIDTH):
            turn = block if used & 1 else pitch - WIDTH - block  # start on what the cache still holds
            multiply(panel, columns, packed, pitch, turn, rows, (used, used + 1, used + 2))
        places[atoms[2]], places[atoms[1]], places[atom] = used + 2, used + 1, used
        places[pitch] = used + (1 if atoms[1] == atom else 3)
    return uintp(places[uintp(atom)] * pitch)


@_internal
def on_cache_line(values: Floats) -> Floats:
    """An array without the values, seven at most, that lie before its first cache line."""
    return values[-(np.intp(values.ctypes.data) // 8) & 7 :]


class _Kept(threading.local):
    shape = (0, 0)
    memory = np.zeros(0)


_kept = _Kept()


def memory_for(shape: tuple[int, ...]) -> Floats:
    """This thread's room for a dictionary and its Gram rows. Zeros stand for a dictionary of zeros."""
    if shape == _kept.shape:
        return _kept.memory
    samples, count = shape
    pitch = -(-count // WIDTH) * WIDTH
    rows = max(3, min(pitch + 5, _GRAM_VALUES // pitch))
    memory = np.zeros((samples + 3 + rows) * pitch + 2 * 8)
    if len(memory) <= _KEPT_VALUES:
        _kept.shape, _kept.memory = (samples, count), memory
    return memory


@_internal
def divide(memory: Floats, samples: int, pitch: int) -> tuple[Floats, Gram]:
    """The packed dictionary and the Gram rows within what `memory_for` gave."""
    memory = on_cache_line(memory)
    missing = (samples + 1) * pitch
    places = missing + pitch
    rows = places + pitch + 8
    return memory[:missing], (memory[rows:], memory[missing:places], memory[places:rows].view(np.intp))


@inlined
def pack(dictionary: Floats, packed: Floats, gram: Gram) -> bool:
    """Pack a dictionary over the last; false if it is not finite, or is too large or too small to be squared."""
    samples, count = dictionary.shape
    norms, pitch, changed = packed, len(gram[1]), False
    for block in range(0, pitch, WIDTH):
        energies = spread(0.0)
        for sample in range(samples):
            place = pitch + block * samples + sample * WIDTH
            before = load(packed, place)
            if block + WIDTH <= count:
                store(packed, place, gather(dictionary, sample, block))
            else:
                for lane in range(count - block):
                    packed[uintp(place + lane)] = dictionary[sample, uintp(block + lane)]
            values = load(packed, place)
            changed = changed or differ(values, before)
            energies = plus_product(energies, values, values)
        store(norms, block, energies)
    largest, finite = 0.0, True
    for atom in range(count):
        norms[atom] = np.sqrt(norms[atom])
        largest, finite = max(largest, norms[atom]), finite and norms[atom] <= LARGEST
    if changed:
        _forget(packed, gram)
    return finite and largest >= 1 / LARGEST
