"""MATLAB's formats up to 7, through SciPy. It makes room for whatever a file claims, so the claims are checked first.

After 128 bytes of header come elements: a type, a length and data. A matrix holds elements, and the first two are
its class and its shape.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from scipy.io import loadmat

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats.variables import MAX_UNPACKED_BYTES

_MATRIX, _COMPRESSED = 14, 15
_VALUE_TYPES = (*range(1, 8), 9, 12, 13, 16, 17, 18)
_CELL, _STRUCT, _SPARSE, _OPAQUE = 1, 2, 5, 17
_NESTING = (_CELL, _STRUCT, 3, 16, _OPAQUE)  # and objects and functions
_COMPLEX = 0x800
_EMPTY_ITEMS = 1 << 16  # structs without fields take no room


def load(path: Path) -> Any:
    data = path.read_bytes()
    if 0 not in data[:4]:  # format 4 has no elements, and a read from memory cannot ask for more than is there
        order, room = "<" if data[126:128] == b"IM" else ">", MAX_UNPACKED_BYTES
        for kind, body in _elements(memoryview(data)[128:], order):
            if kind == _COMPRESSED:
                unpacked = zlib.decompressobj().decompress(body, room + 1)
                if (room := room - len(unpacked)) < 0:
                    raise InputError("the file unpacks to more than the limit of 2 GiB")
                _, body = next(_elements(memoryview(unpacked), order))
            _check_matrix(body, order)
    return loadmat(io.BytesIO(data), simplify_cells=True)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # up to four bytes share eight with their tag
            yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
            at += 8
        elif at + 8 + size > len(data):
            raise ValueError(f"a part claims {size:,} bytes")
        else:
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (kind != _COMPRESSED) * (-size % 8)


def _check_matrix(body: memoryview, order: str) -> None:
    if not body:
        return
    parts = _elements(body, order)
    (_, flags), (_, shape) = islice(parts, 2)
    (bits,), sides = struct.unpack_from(f"{order}I", flags), struct.unpack_from(f"{order}{len(shape) // 4}I", shape)
    kind = bits & 0xFF
    if kind != _OPAQUE and len(sides) < 2:
        raise ValueError("an array has no shape")
    if kind not in (_SPARSE, _OPAQUE) and math.prod(sides[:32]) > len(body) + _EMPTY_ITEMS:
        raise ValueError(f"{len(body):,} bytes claim to hold an array of shape {sides[:32]}")
    # SciPy crashes where it takes the next matrix for this one's name, values or imaginary values.
    wanted = 0 if kind in _NESTING else 2 + 2 * (kind == _SPARSE) + bool(bits & _COMPLEX)
    for part_kind, part in parts:
        wanted -= 1
        if part_kind == _MATRIX and kind in _NESTING:
            _check_matrix(part, order)
        elif part_kind not in _VALUE_TYPES:
            raise ValueError(f"a part is of the unknown type {part_kind}")
    if wanted > 0:
        raise ValueError("an array lacks its values")
