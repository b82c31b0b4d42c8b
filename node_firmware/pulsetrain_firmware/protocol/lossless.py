"""Exact samples: an adaptive linear predictor and the range coder. The kernel both writes and reads."""

from pulsetrain_firmware.protocol.rangecoder import code_raw, code_unsigned
from pulsetrain_firmware.support.breathing import breathe
from pulsetrain_firmware.support.compat import bytecode_kernel, const, micropython, ptr16, ptr32

_ORDER = const(12)  # two cycles of 60 Hz hum at 360 Hz
_BIAS = const(1 << 20)
_LIMIT = const(8191)  # on weights and steps, so that the dot product stays within 31 bits

# The `predictor` array.
_LAST = const(0)  # the last sample plus 1; 0 before a block's first
_SPREAD = const(1)  # 16 times the recent size of the prediction's error
_STEPS = const(2)  # the last differences between samples, newest first
_WEIGHTS = const(_STEPS + _ORDER)  # in 4096ths
PREDICTOR = const(_WEIGHTS + _ORDER)


@bytecode_kernel
def reset_predictor(predictor: object) -> int:
    state = ptr32(predictor)
    for index in range(PREDICTOR):
        state[index] = _BIAS
    state[_LAST] = 0
    state[_SPREAD] = 64
    state[_WEIGHTS] = _BIAS + 2048
    return 0


@micropython.viper
def code_samples(
    coder: object, data: object, contexts: int, predictor: object, samples: object, start: int, count: int
) -> int:
    """Code samples[start : start + count]. Returns -1 if a decoded one is out of range."""
    state = ptr32(predictor)
    values = ptr16(samples)
    spread = state[_SPREAD] + 0
    last = state[_LAST] - 1
    for at in range(start, start + count):
        if not at & 3:
            breathe(0)
        if last < 0:
            last = int(code_raw(coder, data, 16, values[at] + 0))
            values[at] = last
            continue
        total = 2048
        size = 16
        for tap in range(_ORDER):
            step = state[_STEPS + tap] - _BIAS
            total += step * (state[_WEIGHTS + tap] - _BIAS)
            if step < 0:
                size -= step
            else:
                size += step
        expected = last + (total >> 12)

        # Low bits are noise; the rest is coded in a context for its expected size.
        level = spread
        step = state[_STEPS] - _BIAS
        if step < 0:
            level -= step
        else:
            level += step
        noisy_bits = 0
        while level >= 64:
            level >>= 1
            noisy_bits += 1
        context = level // 11
        if noisy_bits:
            context = 6
            if level >= 45:
                context = 7
        error = values[at] - expected
        negative = 0
        if error < 0:
            negative = 1
            error = 0 - error
        size_of_error = int(code_unsigned(coder, data, contexts + 8 * context, error >> noisy_bits))
        if size_of_error > 0x7FFFF >> noisy_bits:
            return -1
        size_of_error = size_of_error << noisy_bits | int(code_raw(coder, data, noisy_bits, error))
        direction = 0
        if size_of_error:
            direction = 1 - 2 * int(code_raw(coder, data, 1, negative))
        value = expected + direction * size_of_error
        if value < 0 or value > 65535:
            return -1
        values[at] = value
        spread += 2 * size_of_error - (spread >> 3)

        # Normalised sign-error LMS, moving the history along as it goes.
        gain = direction * ((160 << 10) // size)
        newer = value - last
        if newer > _LIMIT:
            newer = _LIMIT
        elif newer < 0 - _LIMIT:
            newer = 0 - _LIMIT
        for tap in range(_ORDER):
            step = state[_STEPS + tap] - _BIAS
            weight = state[_WEIGHTS + tap] + ((step * gain + 512) >> 10)
            if weight <= _BIAS + _LIMIT and weight >= _BIAS - _LIMIT:
                state[_WEIGHTS + tap] = weight
            state[_STEPS + tap] = newer + _BIAS
            newer = step
        last = value
    state[_LAST] = last + 1
    state[_SPREAD] = spread
    return 0
