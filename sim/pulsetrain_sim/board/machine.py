"""The ESP32's `machine`, wired to one simulated front end."""

import sys

from pulsetrain_sim.board import chips, clock

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

RESET_STATUS = 64  # with which the process ends, for whoever runs the board to start it again
_BATTERY_UV = 1_950_000

chip: "Any" = None
pins: "dict[str, int]" = {}


def wire(driver: str, wiring: "dict[str, int]") -> None:
    global chip
    chip = chips.CHIPS[driver]() if driver in chips.CHIPS else None
    pins.update(wiring)


class Pin:
    IN, OUT, PULL_UP, IRQ_FALLING = range(4)

    def __init__(self, number: int, mode: int = 0, pull: int = 0, value: int = 0) -> None:
        self.name = next(name for name in pins if pins[name] == number)

    def __call__(self, value: int = 0) -> bool:
        if self.name == "button":
            return not clock.during("button")
        if self.name == "cs":
            chip.selected = not value
        return not chip.ready if self.name == "drdy" else self.name == "lo_minus" and clock.during("lead_off")

    def irq(self, handler: "Any", trigger: int = 0) -> None:
        chip.handler = handler


class ADC:
    ATTN_11DB = 3

    def __init__(self, pin: Pin, atten: int) -> None:
        self._of_battery = pin.name == "battery"

    def read_uv(self) -> int:
        return _BATTERY_UV if self._of_battery else int(chip.output_uv)


def SPI(number: int, baud: int, phase: int = 0, **bus: Pin) -> "Any":
    assert phase == chip.PHASE
    return chip


class Timer:
    PERIODIC = 1

    def __init__(self, number: int) -> None:
        assert number == 0

    def init(self, mode: int, freq: int, callback: "Any") -> None:
        clock.timer.period_us = clock.timer.due_us = 1_000_000 // freq
        clock.timer.action = lambda: clock.schedule(callback)
        if isinstance(chip, chips.Ad8232):
            chip.watch()

    def deinit(self) -> None:
        clock.timer.period_us = 0


class WDT:
    def __init__(self, timeout: int) -> None:
        self._timeout_ms, self._fed_ms = timeout, clock.elapsed_ms

    def feed(self) -> None:
        assert clock.elapsed_ms - self._fed_ms < self._timeout_ms, "the watchdog would have reset the board"
        self._fed_ms = clock.elapsed_ms


class RTC:
    def datetime(self, fields: "tuple[int, ...]") -> None:
        assert len(fields) == 8


def lightsleep(milliseconds: int) -> None:
    clock.hooks.rest(milliseconds, True)


def reset() -> None:
    sys.exit(RESET_STATUS)
