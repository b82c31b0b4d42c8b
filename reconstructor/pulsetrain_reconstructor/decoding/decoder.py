"""From a signal message to millivolts, with what is needed to judge them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsetrain_errors import InputError
from pulsetrain_firmware.protocol import checks, framing, wire
from pulsetrain_reconstructor.decoding.parsing import ZONE_SHIFT, Block, Measurements, read_blocks
from pulsetrain_reconstructor.decoding.quality import Summary
from pulsetrain_reconstructor.decoding.recovery import recover
from pulsetrain_reconstructor.dictionary import Dictionary, untrained
from pulsetrain_reconstructor.jit import kernel

_CHECK_LEVELS = 1 << checks.CHECK_BITS
# The node states the error of straight lines through y. This is the decoder's, as a share of that.
_DECODER_SHARE = 0.98


class Piece(NamedTuple):
    """Rebuilt samples from one message, inside one window."""

    first: int
    mv: NDArray[np.float32]  # NaN in the holes that a stalled node left
    bridged: NDArray[np.float32]  # with the node's straight lines through those: for analysis, never for display
    beats: NDArray[np.int64]
    summary: Summary
    shifts: NDArray[np.int64]  # how many zones took each shift, by index; all zero for exact samples


def decode(message: wire.Message, dictionary: Dictionary | None) -> list[Piece]:
    """The pieces of a SIGNAL or REFINED message. `dictionary` is the one that it names, if it names one."""
    if message.kind not in (wire.SIGNAL, wire.REFINED):
        raise InputError(f"a message of kind {message.kind} holds no signal")
    if not message.dictionary and message.signal is not None:
        dictionary = untrained(message.signal)
    if dictionary is None or dictionary.number != message.dictionary:
        raise InputError(f"the message needs dictionary {message.dictionary}, which is missing")
    pieces = [_piece(block, message, dictionary) for block in read_blocks(message, dictionary)]
    return [_holed(piece, message.holes) for piece in pieces] if message.holes else pieces


def assemble(pieces: Iterable[Piece], first: int, count: int, bridged: bool = False) -> NDArray[np.float32]:
    """Samples from `first` on, each from the finest piece that has it; NaN where none does."""
    mv = np.full(count, np.nan, np.float32)
    for piece in sorted(pieces, key=lambda piece: -piece.summary.quality):
        start, end = max(first, piece.first), min(first + count, piece.first + len(piece.mv))
        if start < end:
            values = piece.bridged if bridged else piece.mv
            mv[start - first : end - first] = values[start - piece.first : end - piece.first]
    return mv


def _holed(piece: Piece, holes: list[tuple[int, int]]) -> Piece:
    mv = piece.mv.copy()
    for first, count in holes:
        mv[max(first - piece.first, 0) : max(first + count - piece.first, 0)] = np.nan
    return piece._replace(mv=mv)


def _piece(block: Block, message: wire.Message, dictionary: Dictionary) -> Piece:
    signal, content = dictionary.signal, block.content
    mv_a_count = 1000 / signal.gain_milli
    if not isinstance(content, Measurements):
        exact = (content.astype(np.float64) - (wire.SAMPLE_BIAS + signal.zero)) * mv_a_count
        mean = float(exact.mean())
        energy = float(np.square(exact - mean).sum())
        summary = Summary(block.first, len(exact), wire.LOSSLESS, mean, energy, 0.0, 0, 0.0)
        mv = exact.astype(np.float32)
        return Piece(block.first, mv, mv, block.beats, summary, np.zeros(framing.SHIFTS, int))
    if message.quality == wire.LOSSLESS:
        raise InputError("a message that claims to be lossless holds compressed samples")

    values = recover(content, dictionary)
    number = len(content.checks)
    step = checks.check_step(checks.from_logarithm(content.error_code), number)
    misfit, total = _test(values, checks.first_draw(block.first), content.checks, float(step), np.zeros(number))
    unit = mv_a_count / 8
    summary = Summary(
        block.first,
        len(values),
        message.quality,
        (total / len(values) - 8 * signal.zero) * unit,
        _stated(content.energy_code) * unit**2,
        _stated(content.error_code) * _DECODER_SHARE * unit**2,
        number,
        misfit * unit**2,
        message.bound_uv or None,
    )
    values -= 8 * signal.zero
    values *= unit
    shifts = np.bincount(content.zones[:, ZONE_SHIFT], minlength=framing.SHIFTS)
    return Piece(block.first, values, values, block.beats, summary, shifts)


def _stated(code: int) -> float:
    """The middle of the values that round up to this code."""
    return (checks.from_logarithm(code) + checks.from_logarithm(code - 1)) / 2 if code > 63 else float(code)


@kernel(_nrt=False)
def check_sums(values: Any, draw: int, sums: Any) -> float:
    """The node's `add_checks`, over rebuilt samples. Returns the sum of the values."""
    total = 0.0
    for at in range(len(values)):
        draw = (draw * checks.MULTIPLIER + 1) & 0x7FFFF
        sums[(draw >> 8 & 1023) * len(sums) >> 10] += (1 - 2 * (draw >> 18)) * values[at]
        total += values[at]
    return total


@kernel(_nrt=False)
def _test(values: Any, draw: int, received: Any, step: float, sums: Any) -> tuple[float, float]:
    """The squared error that the check measurements show, and the sum of the values."""
    total = check_sums(values, draw, sums)
    squares = 0.0
    for check in range(len(sums)):
        miss = received[check] - sums[check] / step
        miss -= _CHECK_LEVELS * np.rint(miss / _CHECK_LEVELS)
        squares += miss * miss - 1 / 12  # less what rounding to a step adds
    return max(squares, 0.0) * step * step, total
