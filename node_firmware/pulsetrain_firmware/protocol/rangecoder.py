"""An adaptive binary range coder whose kernels run in either direction.

Each `code_*` kernel takes a value and returns it. When encoding it writes the value; when decoding it ignores
the argument and returns what it reads. So the stream's syntax is written once, for the node and the server.

`coder` is an array('i'): five registers, then one entry a context. `data` holds the coded bytes.
"""

from pulsetrain_firmware.support.compat import bytecode_kernel, const, micropython, ptr8, ptr32

_LOW = const(0)  # when decoding: the distance from the bottom of the range
RANGE = const(1)
POSITION = const(2)
SIZE = const(3)
DECODING = const(4)
REGISTERS = const(5)
RAW = const(-1)  # the context of a bit that is as often 0 as 1
GROUP = const(8)  # contexts that one number takes: six for its bit length, two for its second bit
_MAX_BITS = const(24)


@micropython.viper
def start(coder: object, data: object, size: int, priors: object, contexts: int, decoding: int) -> int:
    """Begin a message. `priors` gives each context's chance of a 0, in 256ths."""
    state = ptr32(coder)
    chances = ptr8(priors)
    for context in range(contexts):
        state[REGISTERS + context] = (chances[context] * 128 + 64) << 6
    low = 0
    position = 0
    if decoding:
        source = ptr8(data)
        while position < 3:
            low <<= 8
            if position < size:
                low += source[position]
            position += 1
    state[_LOW] = low
    state[RANGE] = 0xFFFFFF
    state[POSITION] = position
    state[SIZE] = size
    state[DECODING] = decoding
    return 0


@micropython.viper
def _carry(data: object, position: int) -> int:
    written = ptr8(data)
    position -= 1
    while written[position] == 255:
        written[position] = 0
        position -= 1
    written[position] = written[position] + 1
    return 0


@micropython.viper
def code_bit(coder: object, data: object, context: int, bit: int) -> int:
    """Bytes past the end of `data` are counted but never touched."""
    state = ptr32(coder)
    low = state[_LOW] + 0
    span = state[RANGE] + 0
    chance = 16384
    seen = 0
    if context != RAW:
        chance = state[REGISTERS + context] >> 6
        seen = state[REGISTERS + context] & 63
    bound = (span >> 6) * (chance >> 3) >> 6
    decoding = state[DECODING]
    if decoding:
        bit = 0
        if low >= bound:
            bit = 1
            low -= bound
    elif bit:
        low += bound
        if low > 0xFFFFFF:
            low -= 0x1000000
            if state[POSITION] <= state[SIZE]:
                _carry(data, state[POSITION])
    if bit:
        span -= bound
    else:
        span = bound
    if context != RAW:
        # A context learns fast from its first few bits, then settles.
        rate = 6
        if seen < 48:
            if seen < 24:
                rate = 5
            seen += 1
        if bit:
            chance -= (chance - 64) >> rate
        else:
            chance += (32704 - chance) >> rate
        state[REGISTERS + context] = chance << 6 | seen
    while span < 0x10000:
        stream = ptr8(data)
        position = state[POSITION]
        if decoding:
            low = (low & 0xFFFF) << 8
            if position < state[SIZE]:
                low += stream[position]
        else:
            if position < state[SIZE]:
                stream[position] = low >> 16
            low = (low & 0xFFFF) << 8
        state[POSITION] = position + 1
        span <<= 8
    state[_LOW] = low
    state[RANGE] = span
    return bit


@micropython.viper
def code_raw(coder: object, data: object, bits: int, value: int) -> int:
    result = 0
    while bits > 0:
        bits -= 1
        result = result << 1 | int(code_bit(coder, data, RAW, value >> bits & 1))
    return result


@micropython.viper
def code_unsigned(coder: object, data: object, group: int, value: int) -> int:
    """The bit length in unary, then the bits below the leading one."""
    length = 0
    while length < _MAX_BITS:
        context = group + 5
        if length < 5:
            context = group + length
        longer = 0
        if value >> length:
            longer = 1
        if not int(code_bit(coder, data, context, longer)):
            break
        length += 1
    if length < 2:
        return length
    context = group + 7
    if length == 2:
        context = group + 6
    length -= 2
    head = 2 + int(code_bit(coder, data, context, value >> length & 1))
    if length:
        return head << length | int(code_raw(coder, data, length, value))
    return head


@micropython.viper
def code_signed(coder: object, data: object, group: int, sign_context: int, value: int) -> int:
    negative = 0
    if value < 0:
        negative = 1
        value = 0 - value
    value = int(code_unsigned(coder, data, group, value))
    if value and int(code_bit(coder, data, sign_context, negative)):
        return 0 - value
    return value


@bytecode_kernel
def finish(coder: object, data: object) -> int:
    """End a message and return its length. The decoder reads zeros past the end, so one byte is enough."""
    state = ptr32(coder)
    stream = ptr8(data)
    position = state[POSITION]
    low = state[_LOW] + 0xFFFF
    if low > 0xFFFFFF:
        low -= 0x1000000
        _carry(data, position)
    stream[position] = low >> 16
    return int(position + 1)


@micropython.viper
def price(coder: object, context: int, bit: int) -> int:
    """About what `bit` would cost now, in eighths of a bit."""
    chance = ptr32(coder)[REGISTERS + context] >> 6
    if bit:
        chance = 32768 - chance
    eighths = 0
    while chance < 16384:
        chance <<= 1
        eighths += 8
    return int(eighths + ((32768 + 600 - chance) >> 11))
