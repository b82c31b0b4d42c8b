"""The two heaps: MicroPython's, and ESP-IDF's, from which Wi-Fi, TLS and MicroPython's own growth draw.

MicroPython's heap doubles whenever it is full. On a plain ESP32 it can do so once; a second time takes the memory
that TLS needs.
"""

import gc

from pulsetrain_firmware.support.compat import MICROPYTHON, TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_gc: "Any" = gc
_WHOLE_END_BYTES = const(16_000)  # a block's garbage, messages, and a new dictionary beside the old
_garbage_limit = [0]


def idf_heap() -> "tuple[int, int]":
    """The free bytes, and the largest block of them. Zeros on a PC."""
    try:
        esp32: Any = __import__("esp32")
    except ImportError:
        return 0, 0
    free = largest = 0
    for region in esp32.idf_heap_info(esp32.HEAP_DATA):
        free, largest = free + region[1], max(largest, region[2])
    return free, largest


def free_heap() -> int:
    """Collect, and return what is free without growing. MicroPython's own figure includes ESP-IDF's largest block."""
    _gc.collect()
    held, free = _gc.mem_alloc(), max(0, _gc.mem_free() - idf_heap()[1])
    _garbage_limit[0] = held + free - _WHOLE_END_BYTES
    return int(free)


def tidy() -> None:
    """Collect before garbage nears the heap's end, so that what is kept fills old holes and the end stays whole."""
    if MICROPYTHON and _gc.mem_alloc() > _garbage_limit[0]:
        free_heap()
