"""The one pass over the samples. It vets the beats, notes whether the trace is quiet, restless or overloaded, and
resamples it to the 125 ticks a second that all later steps work on.

A gap is passed as a held value. Once it has lasted long enough to empty those steps, their clock stands still.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsetrain_reconstructor.jit import kernel
from pulsetrain_reconstructor.rhythm import overload

Floats = NDArray[np.float64]

TICKS = 125  # a second
IDLE_S = 4  # of a gap, after which nothing waits to be judged
_TICK_BAND_HZ = (0.7, 32.0)
_TICK_DELAY = 5  # of that filter and of the median before it, in half ticks
_LARGEST_UV = 32_000
HARMLESS_GAP_S = 0.1  # hides no beat
_WAVE_BAND_HZ = (2.0, 25.0)
_SHARP_BAND_HZ = (10.0, 25.0)  # holds much of a QRS complex and little of P and T
# The trace is quiet while its sharp band stays under this share of its usual peak, kept within these mV.
_QUIET_SHARE = 0.25
_QUIET_MV = (0.02, 0.12)
# Mean magnitude over RMS: 0.90 for a sine, 0.80 for noise, about 0.5 for beats with a baseline between them.
_RESTLESS_FORM = 0.72
_RESTLESS_RMS_MV = 0.04
_RESTLESS_SLOWNESS = 1.8  # wave band over sharp band, in RMS; muscle noise stays below
_SPIKE_S = 0.01  # a pacing spike or a radio's dip, which compression may have widened
_SPIKE_MV = 0.1
_HISS_MV = 0.25  # with so much taken out all the time, the beats have gone with it
_BEAT_REACH_S = 0.12  # the trace so near a beat tells whether it is only a spike
_RECOVERY_S = 3  # an amplifier may stay blind for so long after an overload,
_EDGE_S = 0.5  # unless it shows a beat, later than the overload's own edge

# The memory between calls: fourteen filter delays, then these.
_OFFSET, _PREVIOUS, _USUAL_PEAK, _QUIET, _LONGEST_QUIET, _COUNT = range(14, 20)
_PEAK, _WAVE_SUM, _WAVE_POWER, _SLOPE_SUM, _SLOPE_POWER, _SHARP_POWER, _ABSENT = range(20, 27)
_HELD, _MISSING, _SMOOTH, _TALLEST, _TICK, _WAITING_TICK, _HISS = range(27, 34)
_WAITING, _BEAT_AT, _SPIKE_AT, _WAVE_AT, _BLIND_UNTIL, _GAP_AT, _AMPLIFIER = range(34, 41)
_CLEAN = _AMPLIFIER + overload.MEMORY
_RECENT = _CLEAN + 1
_MEMORY = _RECENT + 12
_NEVER = -1_000_000.0


class Mark(NamedTuple):
    """A beat, or the end of a second."""

    sample: int
    is_beat: int
    quiet: int  # samples in the longest quiet stretch since the previous beat
    restless: int  # whether the second just ended was one slow, unbroken oscillation
    blind_until: int  # the sample by which the amplifier is over its latest overload
    gap_at: int  # the latest sample of a gap
    half_tick: int
    absent: int  # samples of the second just ended


MARK = np.dtype([(name, np.int64) for name in Mark._fields])


def new_memory(second: int) -> Floats:
    """As after a long gap."""
    memory = np.zeros(_MEMORY)
    memory[_WAITING:_AMPLIFIER] = _NEVER
    memory[_MISSING] = IDLE_S * second
    return memory


def is_idle(memory: Floats, second: int) -> bool:
    return bool(memory[_MISSING] >= IDLE_S * second)


def ticks_made(memory: Floats) -> int:
    return int(memory[_TICK])


def scan(
    memory: Floats, first: int, mv: NDArray[Any], beats: NDArray[np.int64], fs: float
) -> tuple[NDArray[Any], NDArray[np.int16]]:
    """The marks and ticks of the next samples. Updates `memory`, so cutting a signal up changes nothing.

    A tick holds the filtered trace and the tallest spike that was taken out of it, in µV.
    """
    second, before = round(fs), ticks_made(memory)
    marks = np.zeros(len(beats) + len(mv) // second + 2, MARK)
    ticks = np.empty((2, len(mv) * TICKS // second + 2), np.int16)
    count = _scan(memory, _sections(fs), first, np.array(mv, np.float32), np.array(beats), second, marks, ticks)
    return marks[:count], ticks[:, : ticks_made(memory) - before]


@lru_cache(maxsize=256)
def _sections(fs: float) -> Floats:
    from scipy.signal import butter  # slow to import

    designs = (2, _WAVE_BAND_HZ, "bandpass"), (2, _SHARP_BAND_HZ, "bandpass")
    edges = (2, _TICK_BAND_HZ[0], "highpass"), (4, _TICK_BAND_HZ[1], "lowpass")
    return np.vstack([butter(*design, fs=fs, output="sos") for design in (*designs, *edges)])


@kernel(inline="always")
def _biquad(memory: Floats, sections: Floats, index: int, value: float) -> float:
    out: float = sections[index, 0] * value + memory[2 * index]
    memory[2 * index] = sections[index, 1] * value - sections[index, 4] * out + memory[2 * index + 1]
    memory[2 * index + 1] = sections[index, 2] * value - sections[index, 5] * out
    return out


@kernel(inline="always")
def _is_restless(memory: Floats) -> bool:
    count = memory[_COUNT]
    return bool(
        memory[_WAVE_POWER] > count * _RESTLESS_RMS_MV**2
        and memory[_WAVE_POWER] > memory[_SHARP_POWER] * _RESTLESS_SLOWNESS**2
        and memory[_WAVE_SUM] ** 2 > count * memory[_WAVE_POWER] * _RESTLESS_FORM**2
        and memory[_SLOPE_SUM] ** 2 > count * memory[_SLOPE_POWER] * _RESTLESS_FORM**2
    )


@kernel(inline="always")
def _without_spikes(memory: Floats, mv: float, sample: int, second: int) -> float:
    """A recursive median: the trace moves only once all the latest samples lie to one side of it."""
    length = min(int(_SPIKE_S * second) + 2, _MEMORY - _RECENT)
    oldest = lowest = highest = mv
    for slot in range(_RECENT, _RECENT + length - 1):
        memory[slot], oldest = oldest, memory[slot]
        lowest, highest = min(lowest, oldest), max(highest, oldest)
    clean: float = min(max(memory[_CLEAN], lowest), highest)
    memory[_CLEAN] = clean
    memory[_TALLEST] = max(memory[_TALLEST], abs(oldest - clean))
    memory[_HISS] += (min(abs(oldest - clean), 2 * _HISS_MV) - memory[_HISS]) * (4 / second)
    if abs(oldest - clean) > _SPIKE_MV:
        memory[_SPIKE_AT] = sample
    return clean


@kernel
def _mark(memory: Floats, mark: Any, sample: float) -> None:
    mark.sample, mark.quiet = sample, memory[_LONGEST_QUIET]
    mark.blind_until, mark.gap_at = memory[_BLIND_UNTIL], memory[_GAP_AT]


@kernel(inline="always")
def _mark_beat(memory: Floats, marks: Any, row: int, second: int) -> int:
    """Mark the beat that was waiting, unless it is a spike and nothing else. Returns the next row."""
    beat, memory[_WAITING] = memory[_WAITING], _NEVER
    if memory[_WAVE_AT] < beat - _BEAT_REACH_S * second < memory[_SPIKE_AT]:
        return row
    _mark(memory, marks[row], beat)
    marks[row].is_beat, marks[row].half_tick = 1, memory[_WAITING_TICK]
    memory[_QUIET] = memory[_LONGEST_QUIET] = 0
    memory[_BEAT_AT] = beat
    if beat > memory[_BLIND_UNTIL] - (_RECOVERY_S - _EDGE_S) * second:
        memory[_BLIND_UNTIL] = _NEVER
    return row + 1


@kernel(inline="always")
def _resume(memory: Floats, mv: float, sample: int, second: int) -> None:
    """After a gap the trace may be at another level, which the filters must not take for a step."""
    if memory[_MISSING] >= IDLE_S * second:
        overload.reset(memory[_AMPLIFIER:_CLEAN], mv)
    memory[_OFFSET] += mv - memory[_CLEAN]
    memory[_GAP_AT] = sample - 1
    for slot in range(_CLEAN, _MEMORY):
        memory[slot] = mv


@kernel(inline="always")
def _add_tick(memory: Floats, smooth: float, second: int, ticks: Any, made: int) -> int:
    """A second has exactly `TICKS`, each between two samples. Returns how many there now are."""
    past = int(memory[_COUNT]) * TICKS % second
    if past < TICKS:
        value = smooth + (memory[_SMOOTH] - smooth) * past / TICKS
        ticks[0, made] = round(min(max(1000 * value, -_LARGEST_UV), _LARGEST_UV))
        ticks[1, made] = round(min(1000 * memory[_TALLEST], _LARGEST_UV))
        memory[_TALLEST] = 0
        memory[_TICK] += 1
        made += 1
    memory[_SMOOTH] = smooth
    return made


@kernel(_nrt=False, error_model="numpy", fastmath={"arcp", "contract"})
def _scan(
    memory: Floats, sections: Floats, first: int, mv: Any, beats: Any, second: int, marks: Any, ticks: Any
) -> int:
    row = beat = made = 0
    amplifier = memory[_AMPLIFIER:_CLEAN]
    for index in range(len(mv)):
        sample = first + index
        while beat < len(beats) and beats[beat] < sample:
            beat += 1
        if abs(mv[index]) < _LARGEST_UV:  # not NaN, and nothing that would overflow
            if memory[_MISSING] > HARMLESS_GAP_S * second:
                _resume(memory, mv[index], sample, second)
            memory[_HELD], memory[_MISSING] = mv[index], 0
        elif memory[_MISSING] >= IDLE_S * second:
            continue
        else:
            memory[_MISSING] += 1
            memory[_ABSENT] += 1
        in_gap = memory[_MISSING] > HARMLESS_GAP_S * second
        clean = _without_spikes(memory, memory[_HELD], sample, second)
        # The alternating speck keeps the filters off subnormal numbers, which are slow, on a flat line.
        value = clean - memory[_OFFSET] + 1e-12 * (sample & 2)
        wave = _biquad(memory, sections, 1, _biquad(memory, sections, 0, value))
        sharp = abs(_biquad(memory, sections, 3, _biquad(memory, sections, 2, value)))
        for section in range(4, 7):
            value = _biquad(memory, sections, section, value)
        slope = wave - memory[_PREVIOUS]
        memory[_PREVIOUS] = wave
        memory[_PEAK] = max(memory[_PEAK], sharp)
        memory[_WAVE_SUM] += abs(wave)
        memory[_WAVE_POWER] += wave * wave
        memory[_SLOPE_SUM] += abs(slope)
        memory[_SLOPE_POWER] += slope * slope
        memory[_SHARP_POWER] += sharp * sharp
        memory[_COUNT] += 1
        made = _add_tick(memory, value, second, ticks, made)

        threshold = min(max(_QUIET_SHARE * memory[_USUAL_PEAK], _QUIET_MV[0]), _QUIET_MV[1])
        if max(sharp, abs(wave) / 2) >= threshold:
            memory[_WAVE_AT] = sample
        if in_gap:
            memory[_GAP_AT] = sample
        elif overload.is_overloaded(amplifier, clean, second, memory[_USUAL_PEAK] > 0) or memory[_HISS] > _HISS_MV:
            memory[_BLIND_UNTIL] = sample + _RECOVERY_S * second
        memory[_QUIET] = memory[_QUIET] + 1 if sharp < threshold else 0
        memory[_LONGEST_QUIET] = max(memory[_LONGEST_QUIET], memory[_QUIET])
        if in_gap or sample < memory[_BLIND_UNTIL]:
            memory[_QUIET] = memory[_LONGEST_QUIET] = 0
        is_beat = beat < len(beats) and beats[beat] == sample and not in_gap
        if memory[_WAITING] != _NEVER and (is_beat or sample >= memory[_WAITING] + _BEAT_REACH_S * second):
            row = _mark_beat(memory, marks, row, second)
        if is_beat:
            whole_seconds = (memory[_TICK] - memory[_COUNT] * TICKS // second) * 2
            memory[_WAITING] = sample
            memory[_WAITING_TICK] = whole_seconds + round(2 * TICKS * memory[_COUNT] / second) - 2 + _TICK_DELAY
        if memory[_COUNT] >= second:
            _mark(memory, marks[row], sample if memory[_WAITING] == _NEVER else memory[_WAITING])
            marks[row].restless, marks[row].absent = _is_restless(memory), memory[_ABSENT]
            marks[row].half_tick = 2 * memory[_TICK]
            row += 1
            if memory[_PEAK] > threshold or memory[_BEAT_AT] > sample - second:
                weight = 0.25 if memory[_USUAL_PEAK] else 1.0
                memory[_USUAL_PEAK] += weight * (memory[_PEAK] - memory[_USUAL_PEAK])
            for slot in range(_COUNT, _ABSENT + 1):
                memory[slot] = 0
    return row
