"""A millisecond counter that wraps every 12.4 days on every runtime, as it does on the ESP32."""

import time

from pulsetrain_firmware.support.compat import const

MASK = const(0x3FFFFFFF)

_ticks_ms = getattr(time, "ticks_ms", None) or (lambda: getattr(time, "monotonic_ns")() // 1_000_000)  # noqa: B009


def now() -> int:
    return int(_ticks_ms()) & MASK


def since(later: int, earlier: int) -> int:
    """Ticks from one reading to a later one, across the wrap."""
    return (later - earlier) & MASK
