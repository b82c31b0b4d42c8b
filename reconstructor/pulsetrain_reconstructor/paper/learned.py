"""A patient's dictionary in the paper profile: the atoms that M-OMP picks, and the improved decoder's prior."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self, get_args

import numpy as np
from numpy.typing import NDArray

from pulsetrain_errors import InputError
from pulsetrain_firmware.protocol import wire
from pulsetrain_firmware.protocol.frames import FRAME, MIN_RATIO
from pulsetrain_reconstructor.decoding.decoder import Piece, assemble
from pulsetrain_reconstructor.dictionary import Dictionary
from pulsetrain_reconstructor.paper import improved
from pulsetrain_reconstructor.paper.sensing import cut_frames
from pulsetrain_reconstructor.paper.settings import Psi
from pulsetrain_reconstructor.pursuit.dictionaries import named_bank
from pulsetrain_reconstructor.pursuit.momp import choose_atoms

KIND = 128  # the first byte. The stream profile's dictionaries count their versions from 1.
_FEWEST_FRAMES = 8
_HEAD = struct.Struct("<BBIHB")  # the kind, which Ψ, the number, and how many atoms and axes


def _fields(atoms: int, axes: int) -> np.dtype[np.void]:
    """Half precision, so that a dictionary fits one record of a capture. Powers and the level are logarithms."""
    shapes = [("<u4", (atoms,)), ("<f4", (axes,)), ("<f2", (FRAME, axes)), ("<f2", (len(improved.SCALES), FRAME))]
    return np.dtype([("", *shape) for shape in (*shapes, ("<f4", ()))])


@dataclass(frozen=True, eq=False)
class PaperDictionary:
    number: int
    signal: wire.SignalFormat
    psi: Psi
    indices: NDArray[np.uint32]  # into Ψ, best first, enough for any ratio
    stored: bytes

    def prior(self) -> improved.Prior:
        _, strengths, axes, powers, level = _read(self.stored)[0]
        return improved.Prior(axes.astype(float) * strengths, np.exp(powers.astype(float)), float(np.exp(level)))

    def to_bytes(self) -> bytes:
        return self.stored

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        try:
            fields, psi, number, signal = _read(data)
            if not len(fields[0]) or not len(fields[1]) or fields[0].max() >= _size_of(psi):
                raise ValueError
            if not all((np.abs(part) < limit).all() for part, limit in zip(fields[1:], (1e6, 2, 40, 40), strict=True)):
                raise ValueError
        except (struct.error, ValueError, IndexError) as error:
            raise InputError("a stored dictionary is damaged") from error
        return cls(number, signal, psi, fields[0], bytes(data))


@cache
def _size_of(psi: Psi) -> int:
    return named_bank(psi, FRAME).size


def _read(data: bytes) -> tuple[list[Any], Psi, int, wire.SignalFormat]:
    _, psi, number, atoms, axes = _HEAD.unpack_from(data)
    fields = _fields(atoms, axes)
    signal = wire.SignalFormat.read(wire.Reader(data[_HEAD.size + fields.itemsize :]))
    return list(np.frombuffer(data, fields, 1, _HEAD.size)[0]), get_args(Psi)[psi], number, signal


def load_dictionary(data: bytes) -> Dictionary | PaperDictionary:
    """Of either profile. They share one row of numbers."""
    return (PaperDictionary if data[:1] == bytes([KIND]) else Dictionary).from_bytes(data)


def learn(pieces: Sequence[Piece], signal: wire.SignalFormat, number: int, psi: Psi) -> PaperDictionary | None:
    """M-OMP on a frame for each beat. None unless every piece is exact, and they hold a few whole frames."""
    if not pieces or any(piece.summary.quality != wire.LOSSLESS for piece in pieces):
        return None
    first = min(piece.first for piece in pieces)
    mv = assemble(pieces, first, max(piece.first + len(piece.mv) for piece in pieces) - first)
    frames = cut_frames(mv, np.unique(np.concatenate([piece.beats for piece in pieces])) - first).mv
    if len(frames) < _FEWEST_FRAMES or not frames.any():
        return None
    bank = named_bank(psi, FRAME)
    indices = choose_atoms(bank, frames, max(improved.ATOMS, FRAME // MIN_RATIO))
    axes, powers, level = improved.learn_prior(bank.atoms(indices), frames)
    strengths = np.linalg.norm(axes, axis=0).clip(1e-9)
    fields = _fields(len(indices), len(strengths))
    stored = np.array((indices, strengths, axes / strengths, np.log(powers), np.log(level)), fields)
    head = _HEAD.pack(KIND, get_args(Psi).index(psi), number, len(indices), len(strengths))
    return PaperDictionary.from_bytes(head + stored.tobytes() + signal.pack())
