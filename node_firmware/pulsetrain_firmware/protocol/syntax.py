"""The order and contexts of everything in a signal message's body. Each kernel both writes and reads.

A body is a row of blocks that end at a window's end or the message's. A block holds its beats and then either
exact samples, or a step, each zone's shift, p, y and patches, and the figures that its quality is judged by.
A kernel returns -1 when what it reads is out of range.
"""

from pulsetrain_firmware.protocol.framing import lay_pulses, shift_at
from pulsetrain_firmware.protocol.rangecoder import code_bit, code_raw, code_signed, code_unsigned, price
from pulsetrain_firmware.support.breathing import breathe
from pulsetrain_firmware.support.compat import bytecode_kernel, const, micropython, ptr8, ptr16, ptr32

# Viper folds only a module's own constants, so these repeat rangecoder's and framing's.
_RAW = const(-1)
_GROUP = const(8)
_BEAT_BIAS = const(4096)
_MAX_BEATS = const(80)
_SHIFTS = const(11)
_VALUE_BIAS = const(1 << 23)

# Contexts.
_EXACT = const(0)
_SAME_TEMPLATE = const(1)  # 2
_BEAT_COUNT = const(3)
_RHYTHM = const(_BEAT_COUNT + _GROUP)  # 3 groups, by how irregular the last interval was
_OTHER_TEMPLATE = const(_RHYTHM + 3 * _GROUP)
_FIGURES = const(_OTHER_TEMPLATE + _GROUP)  # a group each for STEP, ENERGY and ERROR
_SHIFT = const(_FIGURES + 3 * _GROUP)  # a group for each kind of zone
_SHIFT_SIGN = const(_SHIFT + 4 * _GROUP)  # by kind of zone and the last shift there
_MEASUREMENT = const(_SHIFT_SIGN + 4 * _SHIFTS)  # 12 families of 4 groups, by the size of the last two
_MEASUREMENT_SIGN = const(_MEASUREMENT + 48 * _GROUP)  # 12 families of 3
SAMPLE_CONTEXTS = const(_MEASUREMENT_SIGN + 36)  # 8 groups for exact samples
_P_LEFT_OUT = const(SAMPLE_CONTEXTS + 8 * _GROUP)  # 2, by the last beat's
_PATCH = const(_P_LEFT_OUT + 2)  # whether one comes: 4 by kind of zone, then 1 for after a patch
_PATCH_GAP = const(_PATCH + 5)
_PATCH_SIZE = const(_PATCH_GAP + _GROUP)
_PATCH_SIGN = const(_PATCH_SIZE + _GROUP)  # against that of the patch on the sample before
CONTEXTS = const(_PATCH_SIGN + 1)

# The `memory` array: what later values are predicted from. It is zero at a message's start.
STEP = const(0)
ENERGY = const(1)
ERROR = const(2)
_LAST_BEAT_COUNT = const(3)
_LAST_INTERVAL = const(4)
_IRREGULARITY = const(5)
_LAST_TEMPLATE = const(6)
_PREVIOUS = const(7)  # the last two measurements, held to -4..4, plus 4
_EARLIER = const(8)
LAST_SHIFT = const(9)  # 8: by kind of zone, with and without a template
_LAST_NO_P_WAVE = const(17)
_UNSETTLED = const(18)  # samples after the last zone's last knot
_PULSES = const(19)  # for each template and shift: 0 until p is sent, then its offset plus 1
MEMORY = const(_PULSES + 8 * _SHIFTS)

# The `prices` array: see `list_prices`.
_FAMILIES = const(12)
FAMILY_PRICES = const(18)
SHIFT_PRICES = const(_FAMILIES * FAMILY_PRICES)
PRICES = const(SHIFT_PRICES + 4 * _SHIFTS)

PATCHED = const(1 << 26)  # added to a patch, in an array whose other entries stay under half of this


@bytecode_kernel
def reset(memory: object, interval: int) -> int:
    recalled = ptr32(memory)
    for index in range(MEMORY):
        recalled[index] = 0
    recalled[_LAST_BEAT_COUNT] = 12
    recalled[_LAST_INTERVAL] = interval
    recalled[_IRREGULARITY] = 40
    recalled[_LAST_TEMPLATE] = 1
    recalled[_PREVIOUS] = 4
    recalled[_EARLIER] = 4
    for kind in range(8):
        recalled[LAST_SHIFT + kind] = 7
    recalled[LAST_SHIFT + 1] = 3
    recalled[LAST_SHIFT + 5] = 2
    return 0


@bytecode_kernel
def code_exact_flag(coder: object, data: object, exact: int) -> int:
    return int(code_bit(coder, data, _EXACT, exact))


@bytecode_kernel
def code_figure(coder: object, data: object, memory: object, figure: int, value: int) -> int:
    """STEP, ENERGY or ERROR: 11 bits the first time, then the change."""
    recalled = ptr32(memory)
    last = recalled[figure] - 1
    if last < 0:
        value = int(code_raw(coder, data, 11, value))
    else:
        change = value - last
        coarse = int(code_signed(coder, data, _FIGURES + figure * _GROUP, _RAW, change >> 1))
        value = last + 2 * coarse + int(code_raw(coder, data, 1, change))
    if value < 0 or value > 2047:
        return -1
    recalled[figure] = value + 1
    return value


@bytecode_kernel
def carry_beats(beats: object, count: int, length: int, reach: int) -> int:
    """Move on to the next block, keeping the beats that it can still use. Returns how many."""
    marks = ptr32(beats)
    kept = 0
    for beat in range(count):
        position = marks[2 * beat] - length
        if position >= _BEAT_BIAS - reach:
            marks[2 * kept] = position
            marks[2 * kept + 1] = marks[2 * beat + 1]
            kept += 1
    return kept


@bytecode_kernel
def code_beats(
    coder: object, data: object, memory: object, beats: object, kept: int, count: int, templates: int
) -> int:
    """The beats after the `kept` ones that the message already has. Returns the new total."""
    recalled = ptr32(memory)
    marks = ptr32(beats)
    last = recalled[_LAST_BEAT_COUNT]
    fresh = last + int(code_signed(coder, data, _BEAT_COUNT, _RAW, count - kept - last))
    if fresh < 0 or kept + fresh > _MAX_BEATS:
        return -1
    recalled[_LAST_BEAT_COUNT] = fresh
    for beat in range(kept, kept + fresh):
        if beat == 0:
            position = int(code_raw(coder, data, 14, marks[0]))
        else:
            irregularity = recalled[_IRREGULARITY] + 0
            group = _RHYTHM
            fine_bits = 0
            if irregularity > 100:
                group += 2 * _GROUP
                fine_bits = 3
            elif irregularity > 24:
                group += _GROUP
                fine_bits = 1
            expected = marks[2 * beat - 2] + recalled[_LAST_INTERVAL]
            change = marks[2 * beat] - expected + (1 << fine_bits >> 1)
            coarse = int(code_signed(coder, data, group, _RAW, change >> fine_bits))
            change = coarse * (1 << fine_bits) + int(code_raw(coder, data, fine_bits, change))
            change -= 1 << fine_bits >> 1
            position = expected + change
            if position <= marks[2 * beat - 2] or position > 16383:
                return -1
            recalled[_LAST_INTERVAL] = recalled[_LAST_INTERVAL] + (change * 3 >> 2)
            if change < 0:
                change = 0 - change
            recalled[_IRREGULARITY] = irregularity - (irregularity >> 2) + change
        choice = 0
        if templates:
            last = recalled[_LAST_TEMPLATE]
            template = marks[2 * beat + 1] >> 2 & 15
            context = _SAME_TEMPLATE
            if last != 1:
                context += 1
            same = 0
            if template == last:
                same = 1
            if int(code_bit(coder, data, context, same)):
                template = last
            else:
                if template > last:
                    template -= 1
                template = int(code_unsigned(coder, data, _OTHER_TEMPLATE, template))
                if template >= last:
                    template += 1
            if template > templates:
                return -1
            recalled[_LAST_TEMPLATE] = template
            if template:
                choice = template << 2 | int(code_raw(coder, data, 2, marks[2 * beat + 1]))
                context = _P_LEFT_OUT + recalled[_LAST_NO_P_WAVE]
                flat = int(code_bit(coder, data, context, marks[2 * beat + 1] >> 6 & 1))
                recalled[_LAST_NO_P_WAVE] = flat
                choice |= flat << 6
        marks[2 * beat] = position
        marks[2 * beat + 1] = choice
    return int(kept + fresh)


@micropython.viper
def family_of(kind: int, shift: int) -> int:
    """Zones whose measurements share contexts. `kind` has 4 added where there is no template."""
    family = 0
    if kind > 3:
        family = 6
    if kind & 3 == 1:
        family += 3
    if shift > 4:
        return family + 2
    if shift > 1:
        return family + 1
    return family


@micropython.viper
def code_zone(
    coder: object,
    data: object,
    memory: object,
    zones: object,
    beats: object,
    zone: int,
    pulses: object,
    edges: object,
    indices: object,
) -> int:
    """A zone's shift, its p if the message has not had it yet, and y. Returns the number of rows."""
    recalled = ptr32(memory)
    table = ptr16(zones)
    start = table[4 * zone] + 0
    kind = table[4 * zone + 1] + 0
    beat = table[4 * zone + 2] + 0
    template = 0
    if beat:
        template = ptr32(beats)[2 * beat - 1] >> 2 & 15
    group = _SHIFT + kind * _GROUP
    sign_context = _SHIFT_SIGN + kind * _SHIFTS
    if not template:
        kind += 4
    last = recalled[LAST_SHIFT + kind] + 0
    index = last + int(code_signed(coder, data, group, sign_context + last, table[4 * zone + 3] - last))
    if index < 0 or index >= _SHIFTS:
        return -1
    table[4 * zone + 3] = index
    recalled[LAST_SHIFT + kind] = index
    shift = int(shift_at(index))

    offset = 0
    if template:
        slot = (template - 1) * _SHIFTS + index
        if not recalled[_PULSES + slot]:
            bits = 0
            while (shift - 1) >> bits:
                bits += 1
            recalled[_PULSES + slot] = 1 + int(code_raw(coder, data, bits, ptr8(pulses)[slot] + 0))
        offset = ptr32(beats)[2 * beat - 2] - _BEAT_BIAS + recalled[_PULSES + slot] - 1 - start
    rows = int(lay_pulses(edges, table[4 * zone + 4] - start, shift, offset))

    family = int(family_of(kind, shift))
    values = ptr32(indices)
    previous = recalled[_PREVIOUS] - 4
    earlier = recalled[_EARLIER] - 4
    for row in range(rows):
        if not row & 3:
            breathe(0)
        busy = previous * previous * 2 + earlier * earlier
        if busy > 3:
            busy = 3
        elif busy == 3:
            busy = 2
        # The sign is coded against the last one: a slope keeps it and noise flips it.
        lean = previous
        sign_context = _MEASUREMENT_SIGN + family * 3 + 1
        if previous == 0:
            lean = earlier
            sign_context -= 1
        elif previous > 1 or previous < -1:
            sign_context += 1
        flip = 1
        if lean < 0:
            flip = -1
        elif lean == 0:
            sign_context = _RAW
        group = _MEASUREMENT + (family * 4 + busy) * _GROUP
        value = flip * int(code_signed(coder, data, group, sign_context, flip * (values[row] - _VALUE_BIAS)))
        if value >= _VALUE_BIAS or value <= 0 - _VALUE_BIAS:
            return -1
        values[row] = value + _VALUE_BIAS
        earlier = previous
        previous = value
        if value > 4:
            previous = 4
        elif value < -4:
            previous = -4
    recalled[_PREVIOUS] = previous + 4
    recalled[_EARLIER] = earlier + 4
    return rows


@bytecode_kernel
def code_patches(
    coder: object, data: object, memory: object, kind: int, edges: object, rows: int, last: int, marks: object, at: int
) -> int:
    """The patches of the samples that a zone settles: those up to its last knot, or all if it is the block's `last`.

    The zone starts at marks[at]. A patch moves one sample by half the limit, times a number of size 2 or more.
    """
    recalled = ptr32(memory)
    edge = ptr16(edges)
    mark = ptr32(marks)
    settled = edge[rows] + 0
    if not last:
        settled = (settled + edge[rows - 1] + 1) >> 1
    end = at + settled
    at -= recalled[_UNSETTLED]
    recalled[_UNSETTLED] = edge[rows] - settled
    sign = 0
    while at < end:
        breathe(0)
        gap = 0
        while at + gap < end - 1 and mark[at + gap] < PATCHED >> 1:
            gap += 1
        patch = mark[at + gap] - PATCHED
        comes = 0
        if patch > 0 - (PATCHED >> 1):
            comes = 1
        if not int(code_bit(coder, data, _PATCH + kind, comes)):
            break
        if sign:
            gap = int(code_unsigned(coder, data, _PATCH_GAP, gap))
        else:
            bits = 0
            while (end - at - 1) >> bits:
                bits += 1
            gap = int(code_raw(coder, data, bits, gap))
        context = _PATCH_SIGN
        if gap or not sign:
            context = _RAW
            sign = 1
        size = patch * sign
        flipped = 0
        if size < 0:
            flipped = 1
            size = 0 - size
        size = 2 + int(code_unsigned(coder, data, _PATCH_SIZE, size - 2))
        if int(code_bit(coder, data, context, flipped)):
            sign = 0 - sign
        at += gap
        if at >= end:
            return -1
        mark[at] = PATCHED + sign * size
        at += 1
        kind = 4
    return 0


@bytecode_kernel
def list_prices(coder: object, prices: object) -> int:
    """What the encoder's choices cost now, in eighths of a bit.

    Each family has 18 entries: a measurement of size 0, 1 and 2 for each of 4 neighbourhoods, then a kept and a
    flipped sign for each of 3 contexts. After those comes each size of change in the shift, by kind of zone.
    """
    cost = ptr8(prices)
    for family in range(_FAMILIES):
        for busy in range(4):
            group = _MEASUREMENT + (family * 4 + busy) * _GROUP
            at = family * FAMILY_PRICES + busy * 3
            some = int(price(coder, group, 1))
            cost[at] = int(price(coder, group, 0))
            cost[at + 1] = some + int(price(coder, group + 1, 0))
            cost[at + 2] = some + int(price(coder, group + 1, 1)) + int(price(coder, group + 2, 0)) + 6
        for entry in range(6):
            context = _MEASUREMENT_SIGN + family * 3 + (entry >> 1)
            cost[family * FAMILY_PRICES + 12 + entry] = int(price(coder, context, entry & 1))
    for kind in range(4):
        group = _SHIFT + kind * _GROUP
        at = SHIFT_PRICES + kind * _SHIFTS
        some = int(price(coder, group, 1)) + 8
        cost[at] = int(price(coder, group, 0))
        cost[at + 1] = some + int(price(coder, group + 1, 0))
        some += int(price(coder, group + 1, 1))
        for change in range(2, _SHIFTS):
            cost[at + change] = some + 4 * change
    return 0
