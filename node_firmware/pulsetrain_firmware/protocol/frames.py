"""The body of a FRAMES message: the paper's p and y for each beat, coded without loss.

Like `syntax.py`, each step takes its values and returns them, so the node writes and the server reads with one text.
A frame's y is sent less Φ times a rough QRS complex, laid at each beat. That only saves bits: no decoder uses it.
"""

from pulsetrain_firmware.protocol import lossless, rangecoder, syntax
from pulsetrain_firmware.protocol.templates import zeros
from pulsetrain_firmware.protocol.wire import SAMPLE_BIAS, WireError
from pulsetrain_firmware.support.compat import TYPE_CHECKING, const

if TYPE_CHECKING:
    from array import array
    from collections.abc import Callable

FRAME = const(512)
HALF = const(256)  # samples of a frame before its beat
MIN_RATIO = const(2)
MAX_RATIO = const(32)
QRS_REACH = const(24)  # samples each side of a beat; every second one is sent
BEAT_REACH = const(HALF + QRS_REACH)  # how far outside a message's samples its beats may lie
_CHECKS_A_WINDOW = const(32)
_FEWEST_CHECKS = const(8)
_CHUNK = const(32)  # measurements a viper call
_WIDEST = const(16383)  # of a measurement, once its low bits are taken off

# Groups of contexts, and their chances of a 0.
_ZEROS = const(0)
_ONES = const(8)
_SMALL = const(16)
_PRIORS = bytes([8, 64, 52, 44, 44, 96, 140, 140] * 2 + [64, 64, 80, 96, 112, 128, 128, 128])


def check_ratio(ratio: int) -> int:
    if not MIN_RATIO <= ratio <= MAX_RATIO:
        raise WireError("the nominal ratio must be from 2 to 32")
    return ratio


def checks_for(samples: int, window_samples: int) -> int:
    return max(_FEWEST_CHECKS, _CHECKS_A_WINDOW * samples // window_samples)


def measure(sums: "array[int]", edges: memoryview, ratio: int, y: "array[int]") -> None:
    """y = Φ times a frame, whose values `sums` holds and loses. p changes at each edge, from 0 before the first."""
    total = 0
    for at in range(FRAME):
        value = sums[at]
        sums[at] = total
        total += value
    for row in range(len(y)):
        value = 0
        for edge in edges:
            edge += row * ratio
            value = (sums[edge] if edge < FRAME else total + sums[edge - FRAME]) - value
        y[row] = value


class FrameCoder:
    def __init__(self, coder: "array[int]", reserve: "Callable[[int], bytearray]", decoding: int) -> None:
        """`reserve` gives the message's bytes, with room for so many more."""
        self._reserve = reserve
        data = reserve(0)
        self._coder = coder
        self._predictor = zeros("i", lossless.PREDICTOR)
        self._high = zeros("H", _CHUNK)
        self._beats: list[int] = []
        self._qrs: list[int] = []
        rangecoder.start(coder, data, len(data), _PRIORS, len(_PRIORS), decoding)
        lossless.reset_predictor(self._predictor)

    def head(self, ratio: int, improved: int, level: int) -> "tuple[int, int, int]":
        """`level` is a biased sample, from which all of the message's values are counted."""
        return check_ratio(self._raw(6, ratio)), self._raw(1, improved), self._raw(16, level)

    def beats(self, first: int, beats: "list[int]", qrs: "list[int]") -> "list[int]":
        """The beats in and around the message, and QRS_REACH + 1 values of a complex."""
        last, interval = first - BEAT_REACH - 1, 0
        for index in range(self._raw(8, len(beats))):
            interval += self._signed(_SMALL, beats[index] - last - interval if beats else 0)
            if interval < 1:
                raise WireError("beats are out of order")
            last += interval
            self._beats.append(last)
        last = 0
        for index in range(QRS_REACH + 1):
            value = last + self._signed(_SMALL, qrs[index] - last if qrs else 0)
            if abs(value) > 2 * SAMPLE_BIAS:
                raise WireError("a complex is out of range")
            self._qrs += [last + value >> 1, value]
            last = value
        return self._beats

    def add_complexes(self, values: "array[int]", beat: int, sign: int) -> None:
        """Add the complex, or take it away, at each beat in this beat's frame."""
        for other in self._beats:
            start = other - beat + HALF - QRS_REACH - 1
            for at in range(max(start, 0), min(start + len(self._qrs), FRAME)):
                values[at] += sign * self._qrs[at - start]

    def pulses(self, edges: "array[int]") -> memoryview:
        """p, as the lengths of its runs. `edges` has room for FRAME + 1, and ends with FRAME."""
        count = at = 0
        while at < FRAME:
            run = self._unsigned(_ONES if count & 1 else _ZEROS, edges[count] - at)
            at += run
            if at > FRAME or (count and not run):
                raise WireError("a pulse lies outside its frame")
            edges[count] = at
            count += 1
        return memoryview(edges)[: count & ~1]

    def measurements(self, y: "array[int]") -> None:
        """Their high bits go through the predictor of exact samples."""
        low_bits, widest = 0, max(max(y), -min(y))
        while widest >> low_bits > _WIDEST:
            low_bits += 1
        low_bits = self._raw(4, low_bits) if self._raw(1, min(low_bits, 1)) else 0
        high, contexts = self._high, syntax.SAMPLE_CONTEXTS
        for first in range(0, len(y), _CHUNK):
            count = min(_CHUNK, len(y) - first)
            for at in range(count):
                high[at] = (y[first + at] >> low_bits) + SAMPLE_BIAS
            if lossless.code_samples(self._coder, self._reserve(5 * count), contexts, self._predictor, high, 0, count):
                raise WireError("a measurement is out of range")
            for at in range(count):
                low = self._raw(low_bits, y[first + at]) if low_bits else 0
                y[first + at] = high[at] - SAMPLE_BIAS << low_bits | low

    def check(self, total: int) -> int:
        """A ±1 sum of samples less the level. Nine bits stand apart, so that the widest fits the coder."""
        return self._signed(_SMALL, total + 256 >> 9) * 512 + self._raw(9, total + 256) - 256

    def _raw(self, bits: int, value: int) -> int:
        return rangecoder.code_raw(self._coder, self._reserve(0), bits, value)

    def _unsigned(self, group: int, value: int) -> int:
        return rangecoder.code_unsigned(self._coder, self._reserve(0), group, value)

    def _signed(self, group: int, value: int) -> int:
        return rangecoder.code_signed(self._coder, self._reserve(0), group, rangecoder.RAW, value)
