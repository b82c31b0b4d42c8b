"""A patient's dictionary: the templates that the node holds too, and the atoms that only the server needs."""

import struct
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from pulsetrain_errors import InputError
from pulsetrain_firmware.protocol.framing import TEMPLATE, make_layout
from pulsetrain_firmware.protocol.templates import Templates, draw_template
from pulsetrain_firmware.protocol.wire import Reader, SignalFormat, WireError
from pulsetrain_firmware.support import compat
from pulsetrain_reconstructor.atoms import mexican_hats
from pulsetrain_reconstructor.jit import kernel

VERSION = 1
SCALES_S = 0.004 * 1.5 ** np.arange(9)  # of the hats that M-OMP chooses from: 4 to 103 ms
MAX_HATS = 64
AXES = 8

_HEAD = struct.Struct("<BHB")  # version, length of the node's part, number of hats

register_jitable(inline="never")(compat.ptr8)
_draw_template = kernel(draw_template)


class Atoms(NamedTuple):
    """Mexican hats, and the principal axes of the patient's beats in their span."""

    scales: NDArray[np.uint8]  # indices into SCALES_S
    positions: NDArray[np.uint16]
    weights: NDArray[np.float32]  # each axis's RMS, in eighths of a count
    axes: NDArray[np.int8]  # a row a hat: coordinates in `orthonormal_hats`, in 127ths


NO_ATOMS = Atoms(
    np.zeros(0, np.uint8), np.zeros(0, np.uint16), np.zeros(AXES, np.float32), np.zeros((0, AXES), np.int8)
)


def orthonormal_hats(
    signal: SignalFormat, size: int, scales: NDArray[np.uint8], positions: NDArray[np.uint16]
) -> NDArray[np.float64]:
    """Gram-Schmidt of the hats, in their order."""
    basis, triangle = np.linalg.qr(mexican_hats(size, SCALES_S[scales] * signal.rate_mhz / 1000, positions))
    return np.asarray(basis * np.where(np.diag(triangle) < 0, -1.0, 1.0))


class Dictionary:
    """`body` is the DICTIONARY command's. With none this is dictionary 0, which every node starts with."""

    def __init__(self, signal: SignalFormat, body: bytes = b"", atoms: Atoms = NO_ATOMS) -> None:
        layout = make_layout(signal)
        templates = Templates(signal, layout, bytes(body), _draw_template)
        self.signal = signal
        self.number = templates.number
        self.template_count = templates.count
        self.layout = np.array(layout, np.uint16)
        self.templates = np.array(templates.values, np.uint16)
        self.pulses = np.array(templates.pulses, np.uint8)
        self.atoms = atoms
        self._body = body
        size = layout[TEMPLATE]
        # Running sums of the weighted axes: a pulse's sum is then one subtraction.
        self.axis_sums = np.zeros((size + 1, AXES), np.float32)
        if len(atoms.scales):
            shapes = orthonormal_hats(signal, size, atoms.scales, atoms.positions) @ (atoms.axes / 127)
            self.axis_sums[1:] = np.cumsum(shapes * atoms.weights, axis=0)

    def shapes(self) -> list[NDArray[np.float64]]:
        """The templates, in eighths of a count."""
        values = (self.templates[1:].astype(np.float64) - 32768) * (1 << int(self.templates[0]))
        return list(values.reshape(-1, self.layout[TEMPLATE]))

    def for_node(self) -> bytes:
        return self._body

    def to_bytes(self) -> bytes:
        scales, positions, weights, axes = self.atoms
        parts = (scales, positions.astype("<u2"), weights.astype("<f4"), axes)
        head = _HEAD.pack(VERSION, len(self._body), len(scales))
        return head + self._body + b"".join(part.tobytes() for part in parts)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        if data[:1] > bytes([VERSION]):
            raise InputError(f"dictionary format {data[0]} is newer than this release")
        try:
            _, length, hats = _HEAD.unpack_from(data)
            body = bytes(data[_HEAD.size : _HEAD.size + length])
            fields = np.dtype(
                [("", "u1", (hats,)), ("", "<u2", (hats,)), ("", "<f4", (AXES,)), ("", "i1", (hats, AXES))]
            )
            (stored,) = np.frombuffer(data[_HEAD.size + length :], fields)
            atoms = Atoms(*stored)
            reader = Reader(body)
            reader.varint()
            signal = SignalFormat.read(reader)
            _check(atoms, make_layout(signal)[TEMPLATE])
            return cls(signal, body, atoms)
        except (struct.error, ValueError) as error:
            cause = f": {error}" if isinstance(error, WireError) else ""
            raise InputError(f"a stored dictionary is damaged{cause}") from error


def _check(atoms: Atoms, size: int) -> None:
    inside = (atoms.scales < len(SCALES_S)).all() and (atoms.positions < size).all()
    if len(atoms.scales) > MAX_HATS or not inside or not (np.abs(atoms.weights) < 1e9).all():
        raise WireError("its atoms are out of range")


@lru_cache(maxsize=64)
def untrained(signal: SignalFormat) -> Dictionary:
    return Dictionary(signal)
