"""Where frames, zones and pulses fall, and what a template predicts. The node and the server share this.

A frame is one beat. Frames tile the signal, and each is cut into zones (before the QRS, the QRS, ST and T, the
rest), so that the shift can be fine around the QRS and coarse elsewhere. Signal values are in eighths of a count.
"""

from array import array

from pulsetrain_firmware.protocol.wire import SignalFormat
from pulsetrain_firmware.support.compat import bytecode_kernel, const, micropython, ptr16, ptr32

# The `layout` array: lengths in samples, then 256/sqrt(width) for each width of pulse.
BEFORE = const(0)  # from a frame's start to its R peak
_QRS_BEFORE = const(1)
_QRS_AFTER = const(2)
_T_AFTER = const(3)
_REST = const(4)
_SLIVER = const(5)
TEMPLATE = const(6)  # a template's length
REACH = const(7)  # how far before a block its first beat may lie
MAX_ZONE = const(8)
_ROOTS = const(9)
_MAX_WIDTH = const(96)

# The `beats` array: a position in the block plus BEAT_BIAS, then its choice:
# template * 4 + quarter-sample phase, plus NO_P_WAVE if the template is held flat before the QRS.
NO_P_WAVE = const(64)
BEAT_BIAS = const(4096)
MAX_BEATS = const(80)
MAX_TEMPLATES = const(8)  # numbered from 1; 0 is no template

# The `zones` array, four entries a zone. The next zone's start is this one's end.
ZONE_START = const(0)
ZONE_KIND = const(1)
ZONE_BEAT = const(2)  # counted from 1; 0 is before the first beat
ZONE_SHIFT = const(3)  # an index for `shift_at`
MAX_ZONES = const(344)
QRS_KIND = const(1)
REST_KIND = const(3)
SHIFTS = const(11)

VALUE_BIAS = const(1 << 23)  # keeps signed values out of arrays


def make_layout(signal: SignalFormat) -> "array[int]":
    layout = array("H", [signal.samples_in(ms) for ms in (270, 60, 72, 420, 500, 140, 970, 2000, 642)])
    root = 256
    for width in range(_MAX_WIDTH + 1):
        while root * root * width > 65536:
            root -= 1
        layout.append(root)
    return layout


@micropython.viper
def shift_at(index: int) -> int:
    """1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48."""
    if index < 2:
        return index + 1
    return (3 + (index & 1)) << ((index - 2) >> 1)


@micropython.viper
def step_at(index: int) -> int:
    """The quantiser's step for a pulse of one sample: one count, doubling every 16 indices."""
    return (16 + (index & 15)) << (index >> 4) >> 1


@micropython.viper
def step_for_width(layout: object, step: int, width: int) -> int:
    """A wide pulse's mean is quantised more finely, so that every measurement adds the same error."""
    return int((step * ptr16(layout)[_ROOTS + width] + 255) >> 8)


@bytecode_kernel
def plan_zones(layout: object, beats: object, beat_count: int, length: int, zones: object) -> int:
    """Cut a block of `length` samples into zones and return how many there are."""
    sizes = ptr16(layout)
    marks = ptr32(beats)
    table = ptr16(zones)
    count = 0
    position = 0
    peak = 0
    for beat in range(beat_count + 1):
        frame_end = length
        following = 0
        if beat < beat_count:
            following = marks[2 * beat] - BEAT_BIAS
            frame_end = following - sizes[BEFORE]
            early = peak + (following - peak) * 3 // 5
            if beat and early > frame_end:
                frame_end = early
            if frame_end > length:
                frame_end = length
        kind = REST_KIND
        if beat:
            kind = 0
        while position < frame_end:
            end = position + sizes[_REST]
            if kind == 0:
                end = peak - sizes[_QRS_BEFORE]
            elif kind == 1:
                end = peak + sizes[_QRS_AFTER]
            elif kind == 2:
                end = peak + sizes[_T_AFTER]
            if end > frame_end or (kind > 1 and end > position and frame_end - end < sizes[_SLIVER]):
                end = frame_end
            if end > position:
                table[4 * count + ZONE_START] = position
                table[4 * count + ZONE_KIND] = kind
                table[4 * count + ZONE_BEAT] = beat
                count += 1
                position = end
            if kind < REST_KIND:
                kind += 1
        peak = following
    table[4 * count + ZONE_START] = length
    return count


@micropython.viper
def lay_pulses(edges: object, length: int, shift: int, offset: int) -> int:
    """The rows of Φ in a zone: p, a run of `shift` ones that starts at `offset`, moved by multiples of `shift`.

    Row i covers samples edges[i] to edges[i + 1]. A run that the zone cuts to under half its width joins its
    neighbour. Returns the number of rows.
    """
    edge = ptr16(edges)
    half = (shift + 1) >> 1
    position = offset % shift
    if position < half:
        position += shift
    edge[0] = 0
    rows = 1
    while position <= length - half:
        edge[rows] = position
        rows += 1
        position += shift
    edge[rows] = length
    return rows


@micropython.viper
def predict(templates: object, size: int, choice: int, since_start: int, out: object, at: int, count: int) -> int:
    """Write a template's values, plus VALUE_BIAS, to out[at : at + count].

    `templates` holds a left shift, then templates of `size` values biased by 32768. The first value written
    is `since_start` samples into the template, and a quarter of a sample more for each phase. Outside its
    length a template holds its end value.
    """
    target = ptr32(out)
    end = at + count
    if choice < 4:
        while at < end:
            target[at] = VALUE_BIAS
            at += 1
        return 0
    source = ptr16(templates)
    scale = source[0] + 0
    bias = VALUE_BIAS - (32768 << scale)
    phase = choice & 3
    bend = phase * (4 - phase)
    lowest = 2 + ((choice >> 2 & 15) - 1) * size
    highest = lowest + size - 4
    index = lowest - 1 + since_start
    if choice & NO_P_WAVE:
        lowest += size * 3 // 14
    while at < end:
        held = index
        if held < lowest:
            held = lowest
        elif held > highest:
            held = highest
        value = source[held] + 0
        if phase:
            following = source[held + 1] + 0
            curve = value + following - source[held - 1] - source[held + 2]
            value += ((following - value) * phase * 16 + curve * bend + 32) >> 6
        target[at] = (value << scale) + bias
        at += 1
        index += 1
    return 0
