"""The node's part of a dictionary: the patient's beat shapes, and the pulse train p that each one gives."""

from array import array

from pulsetrain_firmware.protocol.framing import BEFORE, MAX_TEMPLATES, SHIFTS, TEMPLATE, shift_at
from pulsetrain_firmware.protocol.wire import Reader, SignalFormat, WireError
from pulsetrain_firmware.support.compat import MICROPYTHON, TYPE_CHECKING, bytecode_kernel, ptr16

if TYPE_CHECKING:
    from typing import Any

KNOT_GAPS = (1, 2, 3, 4, 6, 9, 14, 24)
MAX_TEMPLATE_SAMPLES = 4096  # in all, to bound the node's memory


def zeros(typecode: str, count: int) -> "array[int]":
    if not MICROPYTHON:
        return array(typecode, [0]) * count
    values = array(typecode, range(count))  # the one way to size an array that needs no second block as large
    for index in range(count):
        values[index] = 0
    return values


@bytecode_kernel
def draw_template(values: object, at: int, size: int, unit: int, body: bytes, position: int) -> int:
    """Lines from zero: each knot is a gap and a rise in `unit`s. Returns the position after them, or -1."""
    target = ptr16(values)
    last = at + size - 1
    level = target[at] = 32768
    while at < last:
        knot = shift = 0
        byte = 128
        while byte > 127:
            if position == len(body) or shift > 21:
                return -1
            byte = body[position] + 0
            knot |= (byte & 127) << shift
            position += 1
            shift += 7
        gap = KNOT_GAPS[knot & 7]
        rise = (-(knot >> 4) - 1 if knot & 8 else knot >> 4) * unit
        if not 0 <= level + rise <= 65535:
            return -1
        for index in range(1, min(gap, last - at) + 1):
            target[at + index] = level + (rise * index * 2 + gap) // (2 * gap)
        at += gap
        level += rise
    return position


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

    def __init__(self, signal: SignalFormat, layout: "array[int]", body: bytes = b"", draw: "Any" = None) -> None:
        """A decoder gives its compiled `draw_template`. It is sent each p, so none is worked out for it."""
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
            reader.position = (draw or draw_template)(self.values, start, size, unit, body, reader.position)
            if reader.position < 0:
                raise WireError("a template is cut short or out of range")
            for index in range(0 if draw else SHIFTS):
                shift = shift_at(index)
                first = _threshold_pulse(self.values, start, size, layout[BEFORE], size // 20, shift)
                self.pulses[template * SHIFTS + index] = (first - layout[BEFORE]) % shift
