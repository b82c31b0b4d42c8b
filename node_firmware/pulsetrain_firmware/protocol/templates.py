"""The node's part of a dictionary: the patient's beat shapes, and the pulse train p that each one gives."""

from array import array

from pulsetrain_firmware.protocol.framing import BEFORE, MAX_TEMPLATES, SHIFTS, TEMPLATE, shift_at
from pulsetrain_firmware.protocol.wire import Reader, SignalFormat, WireError
from pulsetrain_firmware.support.compat import bytecode_kernel, ptr16

KNOT_GAPS = (1, 2, 3, 4, 6, 9, 14, 24)
MAX_TEMPLATE_SAMPLES = 4096  # in all, to bound the node's memory


def zeros(typecode: str, count: int) -> "array[int]":
    values = array(typecode, range(count))  # the one way to size an array that needs no second block as large
    for index in range(count):
        values[index] = 0
    return values


@bytecode_kernel
def _draw_line(values: object, at: int, count: int, gap: int, start: int, end: int) -> int:
    target = ptr16(values)
    for index in range(1, count + 1):
        target[at + index] = start + ((end - start) * index * 2 + gap) // (2 * gap)
    return 0


@bytecode_kernel
def _threshold_pulse(values: object, start: int, size: int, peak: int, reach: int, ones: int) -> int:
    """Where p starts: lower a threshold on |template - mean| until the QRS's tallest wave has `ones` above it."""
    template = ptr16(values)
    mean = 0
    for at in range(start, start + size):
        mean += template[at]
    mean //= size
    tallest = -1
    first = 0
    sign = 1
    for at in range(start + peak - reach, start + peak + reach + 1):
        height = template[at] - mean
        if height > tallest or 0 - height > tallest:
            sign = 1
            if height < 0:
                sign = -1
            tallest = height * sign
            first = at
    for width in range(1, ones):
        if first > start and (template[first - 1] + 0 - template[first + width]) * sign > 0:
            first -= 1
    return first - start


class Templates:
    """Unpacks a DICTIONARY body. Without one it is the empty dictionary, number 0."""

    def __init__(self, signal: SignalFormat, layout: "array[int]", body: bytes = b"", sensing: bool = True) -> None:
        self.body = body
        self.number = self.count = 0
        self.values = zeros("H", 1)
        self.pulses = bytearray(MAX_TEMPLATES * SHIFTS)  # where each p starts after R, modulo its shift
        if not body:
            return
        reader = Reader(body)
        self.number = reader.varint()
        if SignalFormat.read(reader) != signal:
            raise WireError("the dictionary is for another rate or gain")
        self.count, scale, unit = reader.byte(), reader.byte(), reader.varint(16)
        size = layout[TEMPLATE]
        if not self.number or self.count > min(MAX_TEMPLATES, MAX_TEMPLATE_SAMPLES // size) or scale > 4:
            raise WireError("the dictionary is out of range")
        self.values = zeros("H", 1 + self.count * size)
        self.values[0] = scale
        for template in range(self.count):
            start = 1 + template * size
            self._read_knots(reader, start, size, unit)
            for index in range(SHIFTS if sensing else 0):  # a decoder is sent each p
                shift = shift_at(index)
                first = _threshold_pulse(self.values, start, size, layout[BEFORE], size // 20, shift)
                self.pulses[template * SHIFTS + index] = (first - layout[BEFORE]) % shift

    def _read_knots(self, reader: Reader, at: int, size: int, unit: int) -> None:
        """A template is straight lines from zero: each knot is a gap and a rise in `unit`s."""
        last = at + size - 1
        level = self.values[at] = 32768
        while at < last:
            knot = reader.varint()
            gap = KNOT_GAPS[knot & 7]
            rise = -(knot >> 4) - 1 if knot & 8 else knot >> 4
            following = level + rise * unit
            if not 0 <= following <= 65535:
                raise WireError("a template is out of range")
            _draw_line(self.values, at, min(gap, last - at), gap, level, following)
            at += gap
            level = following
