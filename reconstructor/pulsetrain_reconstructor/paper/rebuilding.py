"""From a FRAMES message to a trace: OMP on each frame, and the frames stitched together.

This takes milliseconds a beat, so the result is packed for keeping, and every reader takes its pieces from that.
"""

import struct
import zlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pulsetrain_firmware.protocol import checks, framing, wire
from pulsetrain_firmware.protocol.frames import FRAME, HALF
from pulsetrain_reconstructor.atoms import Floats
from pulsetrain_reconstructor.decoding.decoder import Piece, check_sums
from pulsetrain_reconstructor.decoding.quality import Summary
from pulsetrain_reconstructor.paper.improved import RegularisedOmp, blend, reconcile
from pulsetrain_reconstructor.paper.learned import PaperDictionary
from pulsetrain_reconstructor.paper.parsing import parse, windows_of
from pulsetrain_reconstructor.paper.plain import plain_omp
from pulsetrain_reconstructor.paper.sensing import Sensed
from pulsetrain_reconstructor.paper.settings import Recipe
from pulsetrain_reconstructor.pursuit.dictionaries import geometric_hats, named_bank

_VERSION = 1
_HEAD = struct.Struct("<BBBB")  # the version, the ratio, 1 for the improved decoder, and the number of beats
_PART = np.dtype([("checks", "<u2"), ("misfit", "<f4")])
_CACHED = 32  # decoders of about 2 MB


class Solved(NamedTuple):
    mv: Floats  # a row a frame
    atoms: Floats  # a column each
    amounts: Floats  # a row a frame


@lru_cache(maxsize=_CACHED)
def plain_atoms(dictionary: PaperDictionary | None, measurements: int) -> Floats:
    if dictionary is None:
        return geometric_hats(FRAME, per_octave=1)
    return named_bank(dictionary.psi, FRAME).atoms(dictionary.indices[:measurements])


@lru_cache(maxsize=_CACHED)
def _regularised(dictionary: PaperDictionary) -> RegularisedOmp:
    return RegularisedOmp(dictionary.prior())


def solve(sensed: Sensed, dictionary: PaperDictionary | None, improved: bool) -> Solved:
    """Where a restore has lost the dictionary, this is the paper's baseline: plain OMP over all of Ψ1."""
    if improved and dictionary:
        decoder, pairs = _regularised(dictionary), zip(sensed.pulses, sensed.y, strict=True)
        alone, amounts = map(np.array, zip(*(decoder(p, sensed.ratio, y) for p, y in pairs), strict=True))
        return Solved(reconcile(sensed, alone), decoder.axes, amounts)
    atoms = plain_atoms(dictionary, sensed.y.shape[1])
    amounts = plain_omp(atoms, sensed)
    return Solved(amounts @ atoms.T, atoms, amounts)


def rebuild(message: wire.Message, signal: wire.SignalFormat, dictionary: PaperDictionary | None) -> bytes:
    """What `pieces_of` reads: the beats, what the checks say of each window, and the samples in eighths of a count."""
    recipe, sensed, level, parts, _ = parse(message, signal)
    starts = sensed.starts - sensed.starts[0]
    mv = blend(starts, solve(sensed, dictionary, bool(recipe.improved)).mv)
    eighths = mv[message.first - sensed.starts[0] :][: message.count] * (8 * signal.gain_milli / 1000)
    lowest = -8 * (wire.SAMPLE_BIAS + signal.zero)
    eighths = np.rint(np.nan_to_num(eighths).clip(lowest, lowest + 16 * wire.SAMPLE_BIAS)).astype(np.int64)
    scores = np.zeros(len(parts), _PART)
    for index, (first, count, received) in enumerate(parts):
        values, sums = (
            (eighths[first - message.first :][:count] - 8 * level).astype(np.float32),
            np.zeros(len(received)),
        )
        check_sums(values, checks.first_draw(first), sums)
        scores[index] = len(sums), np.square((received - sums / 8) * (1000 / signal.gain_milli)).sum()
    beats = (sensed.starts + HALF - message.first).astype("<u2")
    rises = np.diff(eighths - lowest, prepend=0)
    planes = (rises << 1 ^ rises >> 63).astype("<u4").view(np.uint8).reshape(-1, 4).T
    head = _HEAD.pack(_VERSION, recipe.ratio, recipe.improved, len(beats))
    return head + beats.tobytes() + scores.tobytes() + zlib.compress(planes.tobytes())


def recipe_of(message: wire.Message, rebuilt: bytes) -> Recipe:
    _, ratio, improved, _ = _HEAD.unpack_from(rebuilt)
    return Recipe(ratio, improved, message.dictionary)


def pieces_of(message: wire.Message, signal: wire.SignalFormat, rebuilt: bytes) -> list[Piece]:
    spans = windows_of(message, signal)
    offsets = np.frombuffer(rebuilt, "<u2", _HEAD.unpack_from(rebuilt)[3], _HEAD.size)
    scores = np.frombuffer(rebuilt, _PART, len(spans), _HEAD.size + offsets.nbytes)
    planes = np.frombuffer(zlib.decompress(rebuilt[_HEAD.size + offsets.nbytes + scores.nbytes :]), np.uint8)
    folded = planes.reshape(4, -1).T.copy().view("<u4").ravel().astype(np.int64)
    counts = np.cumsum(folded >> 1 ^ -(folded & 1)) / 8 - (wire.SAMPLE_BIAS + signal.zero)
    beats, pieces = offsets.astype(np.int64) + message.first, []
    for (first, count), (number, misfit) in zip(spans, scores.tolist(), strict=True):
        exact = counts[first - message.first :][:count] * (1000 / signal.gain_milli)
        mean, mv = float(exact.mean()), exact.astype(np.float32)
        energy = float(np.square(exact - mean).sum())
        summary = Summary(first, count, message.quality, mean, energy, misfit, number, misfit, None)
        inside = beats[(beats >= first) & (beats < first + count)]
        pieces.append(Piece(first, mv, mv, inside, summary, np.zeros(framing.SHIFTS, int)))
    return pieces
