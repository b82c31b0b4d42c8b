"""Reads the blocks of a signal message with the firmware's own syntax kernels, compiled by numba."""

from collections.abc import Iterator
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from pulsetrain_errors import InputError
from pulsetrain_firmware.protocol import checks, framing, lossless, rangecoder, syntax
from pulsetrain_firmware.protocol.framing import BEAT_BIAS, VALUE_BIAS
from pulsetrain_firmware.protocol.priors import PRIORS
from pulsetrain_firmware.protocol.wire import Message
from pulsetrain_firmware.support.breathing import breathe
from pulsetrain_reconstructor.dictionary import Dictionary
from pulsetrain_reconstructor.jit import kernel

Ints = NDArray[np.int32]

ANY_DEPARTURE = 1e9  # format 1 sets no limit, and fast arithmetic knows no infinity
_LARGEST_STEP_INDEX = 255
_LARGEST_LEVEL = 1 << 21  # twice what lies between a template's extreme and the converter's opposite one
_PRIORS = np.frombuffer(PRIORS, np.uint8).copy()


def firmware_kernels(module: ModuleType) -> dict[str, Any]:
    """A module's viper functions, those that it imports too, by name."""
    plain = {name: getattr(value, "py_func", value) for name, value in vars(module).items()}
    return {name: value for name, value in plain.items() if getattr(value, "viper", False) is True}


register_jitable(breathe)
for _module in (rangecoder, framing, syntax, lossless, checks):
    for _function in firmware_kernels(_module).values():
        if _function.__module__ == _module.__name__:
            register_jitable(_nrt=False, no_cfunc_wrapper=True)(_function)


class Measurements(NamedTuple):
    """A compressed block. Values are in eighths of a count and positions count from the block's start."""

    prediction: NDArray[np.float32]  # the templates, joined without steps
    edges: Ints  # row i of Φ covers samples edges[i] to edges[i + 1]
    levels: NDArray[np.float32]  # y: the mean of x - prediction under each row
    zones: Ints  # a row each: first row of Φ, kind, R peak, template, shift index, bits
    step: int
    energy_code: int
    error_code: int
    checks: Ints
    patches: NDArray[np.float32] | None = None  # to add to each sample; mostly 0
    departure: float = ANY_DEPARTURE  # how far a sample may be drawn from the node's lines


class Block(NamedTuple):
    first: int
    beats: NDArray[np.int64]
    content: Measurements | NDArray[np.uint16]  # exact samples are biased, as on the node


ZONE_ROW, ZONE_KIND, ZONE_PEAK, ZONE_TEMPLATE, ZONE_SHIFT, ZONE_BITS = range(6)


def read_blocks(message: Message, dictionary: Dictionary) -> Iterator[Block]:
    signal, layout = dictionary.signal, dictionary.layout
    data = np.frombuffer(bytearray(message.body), np.uint8)
    coder = np.empty(rangecoder.REGISTERS + syntax.CONTEXTS, np.int32)
    memory = np.empty(syntax.MEMORY, np.int32)
    beats = np.zeros(2 * framing.MAX_BEATS, np.int32)
    carried = np.array([0, VALUE_BIAS], np.int64)
    _begin(coder, data, _PRIORS, memory, signal.samples_in(800))
    first, end = message.first, message.first + message.count
    beat_count = length = 0
    while first < end:
        passed, length = length, min(end, signal.window_start(signal.window_of(first) + 1)) - first
        beat_count, exact = _read_beats(
            coder,
            data,
            memory,
            beats,
            beat_count,
            passed,
            int(layout[framing.REACH]),
            dictionary.template_count,
        )
        _require(beat_count >= 0)
        peaks = beats[: 2 * beat_count : 2].astype(np.int64) + (first - BEAT_BIAS)
        content: Measurements | NDArray[np.uint16]
        if exact:
            content = np.zeros(length, np.uint16)
            _require(_read_exact(coder, data, np.empty(lossless.PREDICTOR, np.int32), content) == 0)
        else:
            content = _measurements(
                coder, data, memory, beats, beat_count, carried, dictionary, length, message.bound_uv
            )
        yield Block(first, peaks[(peaks >= first) & (peaks < first + length)], content)
        first += length
    # The decoder runs three bytes ahead of the encoder, which ends with one.
    _require(message.count > 0 and coder[rangecoder.POSITION] == len(data) + 2)


def _require(sound: object) -> None:
    if not sound:
        raise InputError("a signal message is damaged, or does not belong to this dictionary")


def _measurements(
    coder: Ints,
    data: NDArray[np.uint8],
    memory: Ints,
    beats: Ints,
    beat_count: int,
    carried: NDArray[np.int64],
    dictionary: Dictionary,
    length: int,
    bound_uv: int,
) -> Measurements:
    longest = int(dictionary.layout[framing.MAX_ZONE]) + 2
    prediction, levels = np.empty(length, np.float32), np.empty(length, np.float32)
    edges = np.empty(length + 1, np.int32)
    zones = np.empty((framing.MAX_ZONES, 6), np.int32)
    sums = np.empty(checks.check_count(length, dictionary.signal.window_start(1)), np.int32)
    marks = np.zeros(length if bound_uv else 0, np.int32)
    zone_count, rows, step, energy, error = _read_measurements(
        (coder, data, memory, beats, carried),
        beat_count,
        (dictionary.layout, dictionary.templates, dictionary.pulses),
        (
            np.zeros(4 * framing.MAX_ZONES, np.uint16),
            np.empty(longest, np.uint16),
            np.zeros(longest, np.int32),
        ),
        (prediction, edges, levels, zones, sums, marks),
    )
    _require(zone_count > 0)
    block = Measurements(prediction, edges[: rows + 1], levels[:rows], zones[:zone_count], step, energy, error, sums)
    if not bound_uv:
        return block
    limit, departure = checks.split_bound(bound_uv, dictionary.signal.gain_milli)
    _require(limit > 0)
    patches = np.where(marks, marks - syntax.PATCHED, 0).astype(np.float32) * (limit // 2) if marks.any() else None
    return block._replace(patches=patches, departure=float(departure))


@kernel(_nrt=False)
def _bits(coder: Any) -> int:
    """Read so far, to the nearest whole one."""
    bits, span = 8 * coder[rangecoder.POSITION], coder[rangecoder.RANGE] >> 16
    while span:
        bits, span = bits - 1, span >> 1
    return int(bits)


@kernel(_nrt=False)
def _begin(coder: Any, data: Any, priors: Any, memory: Any, interval: int) -> None:
    rangecoder.start(coder, data, len(data), priors, syntax.CONTEXTS, 1)
    syntax.reset(memory, interval)


@kernel(_nrt=False)
def _read_beats(
    coder: Any, data: Any, memory: Any, beats: Any, count: int, passed: int, reach: int, templates: int
) -> tuple[int, int]:
    kept = syntax.carry_beats(beats, count, passed, reach)
    count = syntax.code_beats(coder, data, memory, beats, kept, kept, templates)
    return count, syntax.code_exact_flag(coder, data, 0)


@kernel(_nrt=False)
def _read_exact(coder: Any, data: Any, predictor: Any, samples: Any) -> int:
    lossless.reset_predictor(predictor)
    return lossless.code_samples(coder, data, syntax.SAMPLE_CONTEXTS, predictor, samples, 0, len(samples))


@kernel(_nrt=False)
def _read_measurements(
    stream: Any, beat_count: int, dictionary: Any, scratch: Any, result: Any
) -> tuple[int, int, int, int, int]:
    """Returns the numbers of zones and rows, the step, and the codes of the energy and the error."""
    coder, data, memory, beats, carried = stream
    layout, templates, pulses = dictionary
    plan, zone_edges, values = scratch
    prediction, edges, levels, zones, sums, marks = result
    refused = (0, 0, 0, 0, 0)
    step_index = syntax.code_figure(coder, data, memory, syntax.STEP, 0)
    if step_index < 0 or step_index > _LARGEST_STEP_INDEX:
        return refused
    step = framing.step_at(step_index)
    zone_count = framing.plan_zones(layout, beats, beat_count, len(prediction), plan)
    level, last_predicted = carried[0], carried[1]
    joined = rows = 0
    for zone in range(zone_count):
        start, beat = np.int64(plan[4 * zone]), np.int64(plan[4 * zone + framing.ZONE_BEAT])
        length = plan[4 * zone + 4] - start
        peak = choice = 0
        if beat:
            peak, choice = beats[2 * beat - 2] - BEAT_BIAS, beats[2 * beat - 1] + 0
        since_start = start - peak + layout[framing.BEFORE]
        framing.predict(templates, layout[framing.TEMPLATE] + 0, choice, since_start - 1, values, 0, length + 1)
        jump = values[0] - last_predicted
        level -= jump
        joined += jump
        last_predicted = values[length] + 0
        for at in range(length):
            prediction[start + at] = values[at + 1] - VALUE_BIAS - joined

        spent = _bits(coder)
        count = syntax.code_zone(coder, data, memory, plan, beats, zone, pulses, zone_edges, values)
        if count < 0:
            return refused
        kind, last = plan[4 * zone + framing.ZONE_KIND] + 0, int(zone + 1 == zone_count)
        if (
            len(marks)
            and syntax.code_patches(coder, data, memory, kind, zone_edges, count, last, marks, int(start)) < 0
        ):
            return refused
        zones[zone, ZONE_BITS] = _bits(coder) - spent
        zones[zone, ZONE_ROW] = rows
        zones[zone, ZONE_KIND] = kind
        zones[zone, ZONE_PEAK] = peak
        zones[zone, ZONE_TEMPLATE] = choice >> 2 & 15
        zones[zone, ZONE_SHIFT] = plan[4 * zone + framing.ZONE_SHIFT]
        for row in range(count):
            width = zone_edges[row + 1] + 0 - zone_edges[row]
            level += (values[row] - VALUE_BIAS) * framing.step_for_width(layout, step, width)
            if level > _LARGEST_LEVEL or level < -_LARGEST_LEVEL:
                return refused
            edges[rows] = start + zone_edges[row]
            levels[rows] = level + joined
            rows += 1
    edges[rows] = len(prediction)
    carried[0], carried[1] = level, last_predicted
    energy = syntax.code_figure(coder, data, memory, syntax.ENERGY, 0)
    error = syntax.code_figure(coder, data, memory, syntax.ERROR, 0)
    if energy < 0 or error < 0:
        return refused
    for check in range(len(sums)):
        sums[check] = rangecoder.code_raw(coder, data, checks.CHECK_BITS, 0)
    return zone_count, rows, step, energy, error
