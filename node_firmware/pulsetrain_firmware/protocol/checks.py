"""What the server judges a block by: its energy, and check measurements that the decoder never uses."""

from pulsetrain_firmware.support.breathing import breathe
from pulsetrain_firmware.support.compat import const, micropython, ptr16, ptr32

CHECKS_A_WINDOW = const(24)
CHECK_BITS = const(3)  # a check is sent modulo 8 steps: the server knows the rest from its own trace
SUM_BIAS = const(1 << 29)
MOMENTS = const(4)
_DEPARTURE_IN = const(25)  # parts of the bound
MULTIPLIER = const(1229)  # of the random numbers, which have 19 bits


def split_bound(bound_uv: int, gain_milli: int) -> "tuple[int, int]":
    """How far the node's lines may lie from a sample, and the decoder's trace from those; in eighths of a count.

    The rest is for rounding: two eighths in the node's lines, and the reader's to whole microvolts or counts.
    """
    eighths = min((2 * bound_uv - 1) * gain_milli // 250_000, 8 * (bound_uv * gain_milli // 1_000_000) + 3, 1 << 20)
    departure = eighths // _DEPARTURE_IN
    return (eighths - departure - 2) & ~1, departure


def check_count(samples: int, window_samples: int) -> int:
    return max(3, min(CHECKS_A_WINDOW, (CHECKS_A_WINDOW * samples + window_samples - 1) // window_samples))


def to_logarithm(value: int) -> int:
    """About 32·log2(value), rounded up: a float with five bits of mantissa."""
    exponent = 0
    while value > 63:
        value = (value + 1) >> 1
        exponent += 1
    return exponent * 32 + value


def from_logarithm(code: int) -> int:
    if code < 64:
        return code
    return (32 + (code & 31)) << ((code >> 5) - 1)


def check_step(error: int, checks: int) -> int:
    """The expected size of a check's own error, given the block's squared error; in eighths of a count."""
    square = max(1, error // checks)
    root = 1
    while root * root < square:
        root *= 2
    while root * root > square:
        root = (root + square // root) >> 1
    return root


def first_draw(first: int) -> int:
    return first & 0x7FFFF


@micropython.viper
def add_checks(sums: object, checks: int, draw: int, ring: object, size: int, at: int, count: int) -> int:
    """Add each sample to one of the sums, with a random sign."""
    values = ptr16(ring)
    total = ptr32(sums)
    for _ in range(count):
        if at == size:
            at = 0
        if not at & 127:
            breathe(0)
        draw = (draw * MULTIPLIER + 1) & 0x7FFFF
        check = (draw >> 8 & 1023) * checks >> 10
        if draw >> 18:
            total[check] = total[check] - values[at] + 32768
        else:
            total[check] = total[check] + values[at] - 32768
        at += 1
    return 0


@micropython.viper
def add_moments(moments: object, ring: object, size: int, at: int, count: int) -> int:
    """Σx, and Σx² in three parts by high and low byte, so that 10,000 samples fit in 31 bits."""
    values = ptr16(ring)
    total = ptr32(moments)
    for _ in range(count):
        if at == size:
            at = 0
        if not at & 127:
            breathe(0)
        value = values[at] + 0
        high = value >> 8
        low = value & 255
        total[0] = total[0] + value
        total[1] = total[1] + high * high
        total[2] = total[2] + high * low
        total[3] = total[3] + low * low
        at += 1
    return 0
