"""Finds heartbeats as samples arrive, in integers, whatever the rate, gain, offset and polarity.

Pulses of up to 10 ms, such as pacing spikes and a radio's dips, are taken out. The rest is resampled to 125 ticks
a second, so every constant holds at any rate. Peaks of its rectified curvature, the envelope, are candidates.
Each is judged 0.6 s late, when what follows it is known too: a small neural network weighs its size, shape and
timing against those of the beats before it. scripts/learn_beats.py learns the weights.
"""

from array import array

from pulsetrain_firmware.codec.weights import WEIGHTS
from pulsetrain_firmware.protocol.templates import zeros
from pulsetrain_firmware.support.breathing import breathe
from pulsetrain_firmware.support.compat import bytecode_kernel, const, micropython, once, ptr8, ptr16, ptr32

_TICK_MHZ = const(125000)
_LOOK_AHEAD = const(76)  # ticks
_REFRACTORY = const(24)
_REACH = const(12)  # a candidate is the highest this far to each side
_BEND = const(4)  # ticks each side; wide enough to see a ventricular beat
_WIDTH = const(11)  # of the envelope's moving sum
_MIDDLE = const(_LOOK_AHEAD + _BEND + _WIDTH // 2)  # the age of a candidate's QRS
_MASK = const(127)
_OCTAVE = const(32)  # sizes and times are logarithms, with this many steps to a doubling
_LEAST = const(26)  # envelope of a candidate, in 8ths of an octave as `levels` has it: a QRS of about 15 µV
_REST = const(26)  # at rest, the envelope is this far under its peak
_LONGEST = const(500)  # ticks; longer intervals are not told apart
_MEMORY = const(5)  # beats, in each running mean
_SHAPE_TICKS = const(16)
_SHAPE_BIAS = const(1 << 14)

# What `_measure` can take. The `levels` array holds 128 ticks of each of the first two.
_ENVELOPE = const(0)  # its highest
_PULSES = const(128)  # the largest that was taken out
_LAG = const(31)  # a number up to this: the summed size of the curvature over so many ticks each side
_MISFIT = const(32 + 3)  # that of its difference from the usual beat's

# The measures of a candidate: what, the age of its newest tick, and how many ticks.
_MEASURES = bytes(
    (_BEND, _LOOK_AHEAD + _BEND, _WIDTH)  # its height,
    + (2, _MIDDLE - 7, 14)  # how sharp it is,
    + (14, _MIDDLE - 7, 14)  # how broad,
    + (2, _MIDDLE - 3, 6)  # and how compact
    + (_PULSES, _MIDDLE - 5, 14)  # in it
    + (_PULSES, 0, 64)  # after it
    + (4, _MIDDLE + 7, 8)  # just before it
    + (4, _MIDDLE - 15, 8)  # just after
    + (6, 40, 32)  # its T wave
    + (2, 2, 64)  # the noise
    + (_ENVELOPE, 92, 30)  # rivals
    + (_ENVELOPE, 52, 12)
    + (_ENVELOPE, 28, 24)
    + (_ENVELOPE, 0, 28)
)
_SHARP = const(1)
_BROAD = const(2)

# The `state` array. The measures come first. The network takes these sizes relative to the first, the height:
_ZERO = const(14)  # so the network knows the height itself
_USUAL = const(15)  # the height of beats
_LAST = const(16)
_NOISE = const(17)  # the height of other candidates
# and these as they are:
ABSOLUTE = const(18)
_UNLIKE = const(18)
_WAIT = const(19)
_INTERVAL = const(20)
_UNTIMELY = const(21)
_UNSTEADY = const(22)
_KNOWN = const(23)  # beats, up to `_MEMORY`
_CONSTANT = const(24)
INPUTS = const(25)
HIDDEN = const(14)
_RATE = const(25)
_WIDEST = const(26)  # pulse, in samples
_UNIT = const(27)  # makes the `signal` array about microvolts, which it holds modulo 2**16
_UPWARD = const(28)
_SCALE = const(29)
_BEST_AGE = const(30)
_LEARNING = const(31)  # in 16ths: how far measuring the misfit moves the usual shape
_SHAPE = const(32)
_SINCE = const(_SHAPE + _SHAPE_TICKS)
_PHASE = const(_SINCE + 1)
_SUM = const(_SINCE + 2)
_WEIGHT = const(_SINCE + 3)
_NOW = const(_SINCE + 4)
_DUE = const(_SINCE + 5)
_PULSE = const(_SINCE + 6)
_TAPS = const(_SINCE + 7)  # 3
_CLEAN = const(_TAPS + 3)
_RECENT = const(_CLEAN + 1)  # `_WIDEST` samples


@micropython.viper
def _scan(state: object, signal: object, levels: object, samples: object, position: int, end: int) -> int:
    """Filter samples until `end` or until a candidate is due. Returns the position reached."""
    s = ptr32(state)
    r = ptr16(signal)
    e = ptr8(levels)
    x = ptr16(samples)
    now = s[_NOW]
    while position < end:
        if not position & 31:
            breathe(0)
        # A recursive median: the trace moves only as far as all the latest samples have.
        sample = int(x[position])
        position += 1
        low = sample
        high = sample
        i = _RECENT + s[_WIDEST]
        while i > _RECENT:
            i -= 1
            value = s[i]
            s[i] = sample
            sample = value
            if value < low:
                low = value
            if value > high:
                high = value
        value = s[_CLEAN]
        if value < low:
            value = low
        if value > high:
            value = high
        s[_CLEAN] = value
        sample -= value
        if sample < 0:
            sample = 0 - sample
        if sample > s[_PULSE]:
            s[_PULSE] = sample

        phase = s[_PHASE] + _TICK_MHZ
        s[_PHASE] = phase
        total = s[_SUM] + (value << 4)
        weight = s[_WEIGHT] + 16
        s[_SUM] = total
        s[_WEIGHT] = weight
        phase -= s[_RATE]
        if phase < 0:
            continue
        late = (phase * 67) >> 19  # the 16ths of this sample that belong to the next tick
        s[_PHASE] = phase
        s[_SUM] = value * late
        s[_WEIGHT] = late
        value = ((total - value * late) << 4) // (weight - late)
        now = (now + 1) & _MASK
        s[_NOW] = now
        e[_PULSES + now] = int(_logarithm((s[_PULSE] << 12) // s[_UNIT])) >> 2
        s[_PULSE] = 0
        r[now] = (5 * (value + s[_TAPS + 2]) + 13 * (s[_TAPS] + s[_TAPS + 1])) // s[_UNIT] & 0xFFFF
        s[_TAPS + 2] = s[_TAPS + 1]
        s[_TAPS + 1] = s[_TAPS]
        s[_TAPS] = value
        e[now] = int(_measure(state, signal, levels, _BEND, _BEND, _WIDTH)) >> 2
        if s[_SINCE] < _LONGEST:
            s[_SINCE] += 1
        peak = now - _LOOK_AHEAD
        value = e[peak & _MASK] + 0
        i = 1
        while i <= _REACH and value >= e[(peak + i) & _MASK] and value > e[(peak - i) & _MASK]:
            i += 1
        if i > _REACH and value > _LEAST and s[_SINCE] > _REFRACTORY:
            s[_DUE] = 1
            break
    return position


@micropython.viper
def _measure(state: object, signal: object, levels: object, kind: int, age: int, count: int) -> int:
    """A logarithm, over `count` ticks of which the newest has this age."""
    s = ptr32(state)
    r = ptr16(signal)
    e = ptr8(levels)
    lag = kind & _LAG
    total = 0
    while count:
        count -= 1
        at = (s[_NOW] - age - count) & _MASK
        if lag:
            value = ((0x8000 + 2 * r[at] - r[(at - lag) & _MASK] - r[(at + lag) & _MASK]) & 0xFFFF) - 0x8000
            if kind == _MISFIT:
                value = (value << 11) // s[_SCALE] + _SHAPE_BIAS - s[_SHAPE + count]
                s[_SHAPE + count] += (value * s[_LEARNING]) >> 4
            if value < 0:
                value = 0 - value
            total += value
        elif e[kind + at] > total:
            total = e[kind + at] + 0
    if lag:
        return int(_logarithm(total))
    return total << 2


@micropython.viper
def _logarithm(value: int) -> int:
    """The protocol's `to_logarithm`, rounded down, and quick enough for every tick."""
    octaves = 0
    while value > 63:
        value >>= 1
        octaves += _OCTAVE
    return octaves + value


@micropython.viper
def _weigh(state: object, weights: object) -> int:
    """Positive for a beat. Each row of weights is a hidden unit's: its own in the verdict, then its inputs'."""
    s = ptr32(state)
    w = ptr8(weights)
    verdict = 0
    row = 0
    while row < HIDDEN * INPUTS:
        total = 0
        i = 1
        while i < INPUTS:
            value = s[i] + 0
            if i < ABSOLUTE:
                value -= s[0]
            total += (w[row + i] - 128) * value
            i += 1
        if total > 0:
            verdict += (w[row] - 128) * (total >> 4)
        row += INPUTS
    return verdict


@bytecode_kernel
def _describe(s: "array[int]", signal: object, levels: object, measures: bytes) -> None:
    """Set the network's inputs for the candidate that is due."""
    s[_DUE] = 0
    for i in range(_ZERO):
        s[i] = _measure(s, signal, levels, measures[3 * i], measures[3 * i + 1], measures[3 * i + 2])
    s[_SCALE] = (_OCTAVE + s[0] % _OCTAVE) << (s[0] // _OCTAVE - 1)
    s[_UNLIKE] = _SHAPE_BIAS
    for age in range(_MIDDLE - 8 - s[_KNOWN], _MIDDLE - 7 + s[_KNOWN]):
        misfit = _measure(s, signal, levels, _MISFIT, age, _SHAPE_TICKS)
        if misfit < s[_UNLIKE]:
            s[_UNLIKE] = misfit
            s[_BEST_AGE] = age
    s[_WAIT] = _logarithm(s[_SINCE])
    s[_UNTIMELY] = min(abs(s[_WAIT] - s[_INTERVAL]), _OCTAVE) * 4


@bytecode_kernel
def _remember(s: "array[int]", signal: object, levels: object, is_beat: bool) -> None:
    if not is_beat:
        s[_NOISE] += (s[0] - s[_NOISE] + 4) >> 3
        return
    known = s[_KNOWN] = min(s[_KNOWN] + 1, _MEMORY)
    s[_LAST] = s[0]
    s[_USUAL] += (s[0] - s[_USUAL] + 2) // known
    if known > 1:
        s[_INTERVAL] += (s[_WAIT] - s[_INTERVAL] + 2) // known
        s[_UNSTEADY] += (s[_UNTIMELY] - s[_UNSTEADY]) // known
    s[_LEARNING] = 14 // known
    _measure(s, signal, levels, _MISFIT, s[_BEST_AGE], _SHAPE_TICKS)
    s[_LEARNING] = s[_SINCE] = 0


@bytecode_kernel
def _bend_at(r: "array[int]", at: int) -> int:
    return ((0x8000 + 2 * r[at & _MASK] - r[(at - 6) & _MASK] - r[(at + 6) & _MASK]) & 0xFFFF) - 0x8000


@bytecode_kernel
def _locate(s: "array[int]", signal: "array[int]") -> int:
    """The age of the due beat's main peak, in samples."""
    now = s[_NOW]
    up = down = 0
    up_age = down_age = _MIDDLE
    for age in range(_MIDDLE - 5, _MIDDLE + 10):
        bend = _bend_at(signal, now - age)
        if bend > up:
            up, up_age = bend, age
        if bend < down:
            down, down_age = bend, age
    s[_UPWARD] += ((256 if up + down > 0 else 0) - s[_UPWARD]) >> 4
    if (2 * up + down if s[_UPWARD] >= 120 else up + 2 * down) < 0:
        up, up_age = down, down_age
    older = up - _bend_at(signal, now - up_age - 1)
    newer = up - _bend_at(signal, now - up_age + 1)
    fine = (up_age + 2) << 5
    if older + newer != 0 and (older ^ newer) >= 0:
        fine += ((newer - older) << 4) // (older + newer)
    return (fine * (s[_RATE] >> 5) + s[_PHASE]) // _TICK_MHZ + s[_WIDEST]


class BeatDetector:
    @once
    def __init__(self, rate_mhz: int, gain_milli: int) -> None:
        widest = rate_mhz // 100_000
        state = self._state = zeros("i", _RECENT + widest)
        self._signal = zeros("H", _MASK + 1)
        self._levels = bytearray(2 * _PULSES)
        self._envelope = memoryview(self._levels)[:_PULSES]
        state[_RATE] = rate_mhz
        state[_WIDEST] = widest
        state[_UNIT] = max(gain_milli // 1800, 32)
        state[_USUAL] = state[_LAST] = state[_NOISE] = 7 * _OCTAVE
        state[_INTERVAL] = _logarithm(100)
        state[_UPWARD] = state[_CONSTANT] = 128
        for slot in range(_SHAPE, _SINCE):
            state[slot] = _SHAPE_BIAS
        self._ages: list[int] = []
        self._last = -1  # the latest sample, once there is one
        self.height = self.breadth = self.misfit = 0  # of the latest beat, as logarithms
        self.unsettled = rate_mhz // 1000 * (_LOOK_AHEAD + 24) // 125

    def feed(self, samples: "array[int]", start: int, count: int) -> None:
        state, signal, levels = self._state, self._signal, self._levels
        ages = self._ages
        end = start + count
        for index in range(len(ages)):
            ages[index] += count
        if self._last < 0:  # start as if the signal had always been here
            first = samples[start]
            for slot in range(_PHASE, len(state)):
                state[slot] = 0 if slot < _TAPS else first << 4 if slot < _CLEAN else first
            state[_SINCE] = 100
            for tick in range(_MASK + 1):
                signal[tick] = 576 * first // state[_UNIT] & 0xFFFF
                levels[tick] = levels[_PULSES + tick] = 0
        self._last = samples[end - 1]
        while start < end:
            start = _scan(state, signal, levels, samples, start, end)
            if state[_DUE]:
                _describe(state, signal, levels, _MEASURES)
                is_beat = _weigh(state, WEIGHTS) > 0
                _remember(state, signal, levels, is_beat)
                if is_beat:
                    self.height, self.breadth = state[0], state[_BROAD] - state[_SHARP]
                    self.misfit = state[_UNLIKE]
                    ages.append(_locate(state, signal) + end - start)

    def settle(self) -> None:
        """Judge the last candidates now, as if the signal stayed flat from here. Then start afresh."""
        if self._last >= 0:
            flat, ages = array("H", [self._last]), self._ages
            for _ in range(self.unsettled):
                self.feed(flat, 0, 1)
            for _ in range(len(ages)):
                age = ages.pop(0) - self.unsettled
                if age >= 0:
                    ages.append(age)
            self._last = -1

    def restless(self) -> bool:
        """Whether the trace never came to rest in the last second, as it does between any two beats."""
        highest = max(self._envelope)
        return highest > _LEAST + _REST // 2 and highest - min(self._envelope) < _REST

    def take(self) -> int:
        return self._ages.pop(0) if self._ages else -1
