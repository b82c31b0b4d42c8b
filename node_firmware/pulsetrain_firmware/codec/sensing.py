"""y = Φ(x - template) for one zone: the sums under each pulse, their quantisation, and the choice of shift.

The node never runs the server's decoder. It judges a choice by the error of straight lines drawn through the
quantised measurements, plus λ times the bits. A sample that those lines miss by more than the limit gets a
patch: one more measurement, of that sample alone. So the limit holds whatever the signal and the choices are.
"""

from pulsetrain_firmware.protocol.framing import lay_pulses, predict, shift_at, step_for_width
from pulsetrain_firmware.protocol.syntax import family_of
from pulsetrain_firmware.support.breathing import breathe
from pulsetrain_firmware.support.compat import bytecode_kernel, const, micropython, ptr8, ptr16, ptr32

# Viper folds only a module's own constants, so these repeat framing's and syntax's.
_BEFORE = const(0)
_TEMPLATE = const(6)
_BEAT_BIAS = const(4096)
_SHIFTS = const(11)
_VALUE_BIAS = const(1 << 23)
_PATCHED = const(1 << 26)
_FAMILY_PRICES = const(18)
_SHIFT_PRICES = const(12 * _FAMILY_PRICES)

# `residual` and `errors` keep this many samples of the zones before: half the widest pulse, and 40 ms.
HISTORY = const(90)
_HOPELESS = const(1 << 29)
_WALK_ENDED = const(-9)  # an index that is still below 0 after a move up
_MISS_FINE = const(6)  # in pairs of bits, as is the next
_PATCH_FINE = const(5)
_DEAREST_PATCH = const(24 * 8)  # eighths of a bit

# The `work` array. First the settings of a pass,
STEP = const(0)
ERROR_SHIFT = const(1)  # errors are squared after this right shift
BIT_PRICE = const(2)  # λ: 16 times the squared error that an eighth of a bit is worth
SLOW_SAMPLES = const(3)
SLOW_LIMIT = const(4)  # on the sum of the last SLOW_SAMPLES errors
LIMIT = const(5)  # on one error
# then its totals,
SPENT = const(6)  # eighths of a bit, roughly
ERROR = const(7)
SLOW_MISSES = const(8)
# then what a zone hands to the next one,
LEVEL = const(9)  # the last measurement, as a mean
_KNOT = const(10)  # where that stands, in half samples; 0 at a block's start
_SLOW_SUM = const(11)
_PREVIOUS = const(12)
_EARLIER = const(13)
PREDICTION = const(14)  # the template's last value
LAST_SHIFT = const(15)  # 8
# and last what the latest trial would make of SPENT to _EARLIER.
_TRIAL = const(17)  # added to their indices
WORK = const(_EARLIER + _TRIAL + 1)


@bytecode_kernel
def begin_block(work: object, residual: object, errors: object) -> int:
    state = ptr32(work)
    state[SPENT] = 0
    state[ERROR] = 0
    state[SLOW_MISSES] = 0
    state[_KNOT] = 0
    state[_SLOW_SUM] = _HOPELESS
    state[_PREVIOUS] = _VALUE_BIAS
    state[_EARLIER] = _VALUE_BIAS
    for index in range(HISTORY):
        ptr32(residual)[index] = _VALUE_BIAS
        ptr32(errors)[index] = _VALUE_BIAS
    return 0


@micropython.viper
def subtract(ring: object, size: int, start: int, residual: object, at: int, count: int) -> int:
    """Replace the prediction in residual[at : at + count] by the ring's samples less that prediction."""
    target = ptr32(residual)
    source = ptr16(ring)
    end = at + count
    while at < end:
        if start >= size:
            start -= size
        target[at] = (source[start] << 3) + (2 * _VALUE_BIAS - (32768 << 3)) - target[at]
        at += 1
        start += 1
    return 0


@micropython.viper
def _measure(residual: object, edges: object, rows: int, means: object) -> int:
    """y = Φx without Φ: each row is a sum under a run of ones, kept here as a mean."""
    at = HISTORY
    values = ptr32(residual)
    total = 0
    edge = ptr16(edges)
    mean = ptr32(means)
    for row in range(rows):
        end = HISTORY + edge[row + 1]
        width = end - at
        total = width >> 1
        while at < end:
            total += values[at]
            at += 1
        if width > 1:
            total //= width
        mean[row] = total
    mean[rows] = total
    return 0


@micropython.viper
def _quantise(
    work: object,
    layout: object,
    edges: object,
    rows: int,
    means: object,
    prices: object,
    family: int,
    indices: object,
) -> int:
    """Quantise each mean against the last one. Leaves the levels in `means` and returns the eighths of bits."""
    state = ptr32(work)
    edge = ptr16(edges)
    mean = ptr32(means)
    cost = ptr8(prices)
    index = ptr32(indices)
    level = state[LEVEL] + 0
    previous = state[_PREVIOUS] - _VALUE_BIAS
    earlier = state[_EARLIER] - _VALUE_BIAS
    spent = 0
    width = 0
    step = 0
    family *= _FAMILY_PRICES
    for row in range(rows):
        if not row & 15:
            breathe(0)
        if edge[row + 1] + 0 != edge[row] + width:
            width = edge[row + 1] + 0 - edge[row]
            step = int(step_for_width(layout, state[STEP], width))
        busy = previous * previous * 2 + earlier * earlier
        if busy > 3:
            busy = 3
        elif busy == 3:
            busy = 2
        sizes = family + busy * 3
        distance = mean[row] - level
        direction = 1
        if distance < 0:
            direction = -1
            distance = 0 - distance
        size = 0
        if distance * 3 < step:
            spent += cost[sizes]
        else:
            lean = previous
            signs = family + 14
            if previous == 0:
                lean = earlier
                signs -= 2
            elif previous > 1 or previous < -1:
                signs += 2
            sign_price = 8
            if lean * direction > 0:
                sign_price = cost[signs] + 0
            elif lean:
                sign_price = cost[signs + 1] + 0
            sixteenths = (distance << 4) // step
            size = sixteenths >> 4
            if size < 2:
                # Round by error + λ·bits, leaning toward where the next measurement goes.
                down = cost[sizes + size] + size * sign_price
                up = cost[sizes + size + 1] + sign_price
                ahead = ((mean[row + 1] - level) * direction << 4) // step - (size << 4)
                if ahead > 16:
                    ahead = 16
                elif ahead < 0:
                    ahead = 0
                if 32 * (sixteenths & 15) - 240 + 9 * (ahead - 8) > 3 * (up - down):
                    size += 1
                    down = up
                spent += down
            else:
                size = (sixteenths + 7) >> 4
                spent += cost[sizes + 2] + sign_price
                rest = size >> 2
                while rest:
                    spent += 14
                    rest >>= 1
            level += direction * size * step
        mean[row] = level
        index[row] = direction * size + _VALUE_BIAS
        earlier = previous
        if size > 4:
            size = 4
        previous = direction * size
    state[LEVEL + _TRIAL] = level
    state[_PREVIOUS + _TRIAL] = previous + _VALUE_BIAS
    state[_EARLIER + _TRIAL] = earlier + _VALUE_BIAS
    return spent


@micropython.viper
def _judge(
    work: object,
    residual: object,
    errors: object,
    edges: object,
    rows: int,
    levels: object,
    last: int,
    enough: int,
) -> int:
    """The squared error of straight lines through the levels, with fines for slow error and for patches.

    Samples after the zone's last knot are settled by the next zone, unless this zone is the block's `last`.
    Stops once past `enough`.
    """
    at = 0
    error = 0
    values = ptr32(residual)
    kept = ptr32(errors)
    state = ptr32(work)
    edge = ptr16(edges)
    level_of = ptr32(levels)
    scale = state[ERROR_SHIFT] + 0
    half = 1 << scale >> 1
    span = state[SLOW_SAMPLES] + 0
    slow_limit = state[SLOW_LIMIT] + 0
    limit = state[LIMIT] + 0
    slow = state[_SLOW_SUM] - _HOPELESS
    level = state[LEVEL] + 0
    knot = state[_KNOT] + 0
    if not knot:
        knot = 2 * HISTORY - 1
        level = level_of[0] + 0
    at = (knot >> 1) + 1
    squares = 0
    misses = 0
    patches = 0
    for row in range(rows + 1):
        if not row & 15:
            breathe(0)
        next_level = level
        next_knot = 2 * (HISTORY + edge[rows] - 1)
        if row < rows:
            next_level = level_of[row] + 0
            next_knot = 2 * HISTORY + edge[row] + edge[row + 1] - 1
        else:
            state[_KNOT + _TRIAL] = knot
            state[_SLOW_SUM + _TRIAL] = slow + _HOPELESS
            state[ERROR + _TRIAL] = squares
            state[SLOW_MISSES + _TRIAL] = misses
        rise = 0
        if next_level != level:
            rise = ((next_level - level) << 7) // (next_knot - knot)
        drawn = (rise * (2 * at - knot) >> 1) + 32
        end = next_knot >> 1
        while at <= end:
            error = values[at] - level - (drawn >> 6)
            drawn += rise
            if error > limit or error + limit < 0:
                patch = (error + (limit >> 2)) // (limit >> 1)
                error -= patch * (limit >> 1)
                kept[at] = patch + _PATCHED
                patches += 1
            else:
                kept[at] = error + _VALUE_BIAS
                slow += error
            if kept[at - span] < _PATCHED >> 1:
                slow += _VALUE_BIAS - kept[at - span]
            if slow > slow_limit or slow + slow_limit < 0:
                misses += 1
            error = (error + half) >> scale
            if error > 2047 or error < -2047:
                return _HOPELESS
            squares += error * error
            at += 1
        if squares > enough:
            return _HOPELESS
        level = next_level
        knot = next_knot
    if last:
        state[ERROR + _TRIAL] = squares
        state[SLOW_MISSES + _TRIAL] = misses
    else:
        squares -= (squares - state[ERROR + _TRIAL]) >> 1
        misses -= (misses - state[SLOW_MISSES + _TRIAL]) >> 1
    state[SPENT + _TRIAL] = patches * _DEAREST_PATCH
    return int(squares + (misses * _MISS_FINE + patches * _PATCH_FINE) * state[BIT_PRICE])


@micropython.viper
def load_zone(
    work: object,
    layout: object,
    zones: object,
    beats: object,
    zone: int,
    templates: object,
    ring: object,
    size: int,
    origin: int,
    residual: object,
    errors: object,
) -> int:
    """Put x - template after the history in `residual`. `origin` is where the block starts in the ring."""
    state = ptr32(work)
    table = ptr16(zones)
    values = ptr32(residual)
    start = table[4 * zone] + 0
    length = table[4 * zone + 4] - start
    if zone:
        passed = start - table[4 * zone - 4]
        for index in range(HISTORY):
            values[index] = values[index + passed]
            ptr32(errors)[index] = ptr32(errors)[index + passed]
    beat = table[4 * zone + 2] + 0
    choice = 0
    since_start = 0
    if beat:
        choice = ptr32(beats)[2 * beat - 1] + 0
        since_start = start - ptr32(beats)[2 * beat - 2] + _BEAT_BIAS + ptr16(layout)[_BEFORE]
    newest = values[HISTORY - 1]
    predict(templates, ptr16(layout)[_TEMPLATE], choice, since_start - 1, residual, HISTORY - 1, length + 1)
    # A new template continues from where the last one was, so the trace has no step between frames.
    jump = values[HISTORY - 1] - state[PREDICTION]
    values[HISTORY - 1] = newest
    state[PREDICTION] = values[HISTORY - 1 + length]
    if jump:
        state[LEVEL] = state[LEVEL] - jump
        for index in range(HISTORY >> 1, HISTORY):
            values[index] = values[index] - jump
    breathe(0)
    return int(subtract(ring, size, origin + start, residual, HISTORY, length))


@micropython.viper
def sense_zone(
    work: object,
    layout: object,
    zones: object,
    beats: object,
    zone: int,
    pulses: object,
    prices: object,
    residual: object,
    errors: object,
    edges: object,
    means: object,
    indices: object,
    last: int,
    search: int,
) -> int:
    """Quantise a loaded zone into `indices`, leave its patches in `errors`, and add its error to the totals.

    `search` is 0 to keep the zone's shift, 1 to walk from it to the cheapest one, and 2 to walk from the shift
    of the last zone of its kind.
    """
    state = ptr32(work)
    table = ptr16(zones)
    start = table[4 * zone] + 0
    length = table[4 * zone + 4] - start
    kind = table[4 * zone + 1] + 0
    beat = table[4 * zone + 2] + 0
    changes = _SHIFT_PRICES + kind * _SHIFTS
    template = 0
    if beat:
        template = ptr32(beats)[2 * beat - 1] >> 2 & 15
    if not template:
        kind += 4
    usual = state[LAST_SHIFT + kind] + 0
    first = table[4 * zone + 3] + 0
    if search == 2:
        first = usual
    index = first
    best = first
    least = _HOPELESS
    direction = -1
    settled = 0
    while True:
        shift = int(shift_at(index))
        offset = 0
        if template:
            offset = ptr32(beats)[2 * beat - 2] - _BEAT_BIAS - start
            offset += ptr8(pulses)[(template - 1) * _SHIFTS + index]
        rows = int(lay_pulses(edges, length, shift, offset))
        breathe(0)
        _measure(residual, edges, rows, means)
        family = int(family_of(kind, shift))
        spent = int(_quantise(work, layout, edges, rows, means, prices, family, indices))
        change = index - usual
        if change < 0:
            change = 0 - change
        cost = (spent + ptr8(prices)[changes + change]) * (state[BIT_PRICE] + 0) >> 4
        for_bits = cost
        enough = least - cost
        if settled:
            enough = _HOPELESS
        cost += int(_judge(work, residual, errors, edges, rows, means, last, enough))
        if settled or (not search and cost < _HOPELESS):
            break
        tried = index
        if cost < least:
            least = cost
            best = index
        elif least < _HOPELESS and (direction > 0 or for_bits > least >> 2):
            index = _WALK_ENDED  # else error still dominates: a spike is drawn only by a much finer shift
        index += direction
        if index < 0 and direction < 0 and best == first:
            direction = 1
            index = first + 1
        if index < 0 or index >= _SHIFTS:
            if tried == best and cost < _HOPELESS:
                index = best
                break
            index = best
            settled = 1

    table[4 * zone + 3] = index
    state[LAST_SHIFT + kind] = index
    state[SPENT] = state[SPENT] + state[SPENT + _TRIAL] + spent
    state[ERROR] = state[ERROR] + state[ERROR + _TRIAL]
    state[SLOW_MISSES] = state[SLOW_MISSES] + state[SLOW_MISSES + _TRIAL]
    if state[ERROR] > _HOPELESS or cost >= _HOPELESS:
        state[ERROR] = _HOPELESS
    for field in range(LEVEL, PREDICTION):
        state[field] = state[field + _TRIAL]
    state[_KNOT] = state[_KNOT] - 2 * length
    breathe(0)
    return rows
