"""Reads p, y and the checks out of a FRAMES message, with the firmware's own coder."""

import math
from array import array
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pulsetrain_errors import InputError
from pulsetrain_firmware.protocol import frames, rangecoder, syntax, wire
from pulsetrain_firmware.protocol.frames import FRAME, HALF
from pulsetrain_firmware.protocol.priors import PRIORS
from pulsetrain_reconstructor.paper.sensing import Sensed
from pulsetrain_reconstructor.paper.settings import Recipe

_MOST_MEASUREMENTS = 4096  # four times what a node sends


class Part(NamedTuple):
    """A message's samples in one window, and ±1 sums of them less the level, in counts."""

    first: int
    count: int  # type: ignore[assignment]
    checks: list[int]


class Parsed(NamedTuple):
    recipe: Recipe
    sensed: Sensed  # y in mV
    level: int  # counted from the ADC's zero
    parts: list[Part]
    bits: list[tuple[float, float]]  # of each frame's p and y


def windows_of(message: wire.Message, signal: wire.SignalFormat) -> list[tuple[int, int]]:
    """The first sample and the count of each part."""
    end = message.first + message.count
    inner = range(signal.window_of(message.first) + 1, signal.window_of(end - 1) + 1)
    return [(a, b - a) for a, b in pairwise([message.first, *map(signal.window_start, inner), end])]


def parse(message: wire.Message, signal: wire.SignalFormat) -> Parsed:
    try:
        return _parse(message, signal)
    except wire.WireError as error:
        raise InputError(f"a message of frames is damaged: {error}") from error


def _parse(message: wire.Message, signal: wire.SignalFormat) -> Parsed:
    state, end = array("i", [0]) * (rangecoder.REGISTERS + syntax.CONTEXTS), message.first + message.count
    data = bytearray(message.body)
    rangecoder.start(state, data, len(data), PRIORS, syntax.CONTEXTS, 1)
    coder = frames.FrameCoder(state, lambda room: data, 1)
    ratio, improved, level = coder.head(frames.MIN_RATIO, 0, 0)
    level -= wire.SAMPLE_BIAS + signal.zero
    beats = [beat for beat in coder.beats(message.first, [], []) if message.first <= beat < end]
    if not beats or max(np.diff([message.first - HALF, *beats, end + HALF])) > FRAME:
        raise wire.WireError("they do not cover its samples")
    if len(beats) * (FRAME // ratio) > _MOST_MEASUREMENTS or message.quality == wire.LOSSLESS:
        raise wire.WireError("it has too many measurements, or claims to be lossless")
    pulses, y, bits = np.zeros((len(beats), FRAME), bool), [], []
    for beat, p in zip(beats, pulses, strict=True):
        marks = [_bits(state)]
        if not (edges := coder.pulses(array("H", [0]) * (FRAME + 1))):
            raise wire.WireError("a frame has no pulse")
        marks.append(_bits(state))
        rest, predicted = (array("q", [0]) * (FRAME // ratio) for _ in range(2))
        coder.measurements(rest)
        bits.append((marks[1] - marks[0], _bits(state) - marks[1]))
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            p[start:stop] = True
        expected = array("q", [level]) * FRAME
        coder.add_complexes(expected, beat, 1)
        frames.measure(expected, edges, ratio, predicted)
        y.append(np.add(rest, predicted))
    parts = [
        Part(first, count, [coder.check(0) for _ in range(frames.checks_for(count, signal.window_start(1)))])
        for first, count in windows_of(message, signal)
    ]
    if state[rangecoder.POSITION] != len(data) + 2:
        raise wire.WireError("its length is wrong")
    sensed = Sensed(np.array(beats) - HALF, pulses, np.array(y) * (1000 / signal.gain_milli), ratio)
    return Parsed(Recipe(ratio, improved, message.dictionary), sensed, level, parts, bits)


def _bits(state: "array[int]") -> float:
    return 8 * state[rangecoder.POSITION] - math.log2(state[rangecoder.RANGE])
