"""The board's `time`. It passes only while the firmware sleeps, and moves the chips and timers on as it does."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

real: "Any" = __import__("time")
gmtime = real.gmtime

_MASK = 0x3FFFFFFF
_HALF = 0x20000000
_QUEUE = 8  # soft callbacks, as on an ESP32

options: "dict[str, Any]" = {}
elapsed_ms = 0
_elapsed_us = 0  # beyond elapsed_ms
_ticks_us = _MASK - 1_500_000  # both counters wrap early in every run
_FIRST_MS = _MASK - 150_000
_waiting: "list[Any]" = [None] * _QUEUE
_waiting_count = 0


class Beat:
    """Something that happens once a period, from `due_us` from now. A period of 0 stops it."""

    def __init__(self) -> None:
        self.period_us = self.due_us = 0
        self.action: Callable[[], object] = list


conversions, timer = Beat(), Beat()


class Hooks:
    """What a program puts around the firmware's rests and callbacks."""

    def rest(self, milliseconds: int, light: bool) -> None:
        advance(1000 * milliseconds, light)

    def call(self, callback: "Callable[[object], object]") -> None:
        callback(None)


hooks = Hooks()


def during(name: str) -> bool:
    """An option gives its event as [start, end] in ms, and a period after those if it repeats."""
    span = options.get(name)
    if not span or elapsed_ms < span[0]:
        return False
    return bool((elapsed_ms - span[0]) % (span[2] if len(span) > 2 else _MASK) < span[1] - span[0])


def schedule(callback: "Any") -> None:
    global _waiting_count
    if callback and _waiting_count < _QUEUE:
        _waiting[_waiting_count] = callback
        _waiting_count += 1


def advance(microseconds: int, light: bool = False) -> None:
    """In `light` sleep the timer stands still. Then, and in a stall, callbacks wait."""
    global _waiting_count, _ticks_us, _elapsed_us, elapsed_ms
    while microseconds:
        step = min(microseconds, 1000) if _waiting_count else microseconds
        ticking = timer.period_us and not light
        step = min(step, conversions.due_us if conversions.period_us else step, timer.due_us if ticking else step)
        microseconds -= step
        _ticks_us = ticks_add(_ticks_us, step)
        elapsed_ms += (_elapsed_us + step) // 1000
        _elapsed_us = (_elapsed_us + step) % 1000
        if conversions.period_us:
            _count_down(conversions, step)
        if ticking:
            _count_down(timer, step)
        if _waiting_count and not light and not during("stall"):
            for at in range(_waiting_count):
                hooks.call(_waiting[at])
            _waiting_count = 0


def _count_down(beat: Beat, step: int) -> None:
    beat.due_us -= step
    if not beat.due_us:
        beat.due_us = beat.period_us
        beat.action()


def ticks_us() -> int:
    return _ticks_us


def ticks_ms() -> int:
    return ticks_add(_FIRST_MS, elapsed_ms)


def ticks_add(ticks: int, change: int) -> int:
    return ticks - _HALF + change - _HALF & _MASK  # no part of this leaves the small integers


def ticks_diff(later: int, earlier: int) -> int:
    change = later - earlier & _MASK
    return change - _HALF - _HALF if change >= _HALF else change


def sleep_ms(milliseconds: int) -> None:
    hooks.rest(milliseconds, False)


def sleep_us(_: int) -> None:
    """Only ever a few, between two bytes on a bus."""
