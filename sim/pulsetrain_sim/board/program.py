"""Runs the `main.py` of the current folder on the simulated board, and prints what it cost.

`board.json` holds the options. Time runs flat out, but slows down whenever a real server has to answer.
"""

import gc
import json
import sys

from pulsetrain_sim.board import clock, esp32, machine, network

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

heap: "Any" = gc
_modules: "Any" = sys.modules
_CALM_MS = 500  # after the last answer, for the commands that follow it
_WEIGH_EVERY_MS = 7000
_FIGURES = ("ms", "busy_us", "transfers", "sleeps", "radio_ms", "joins", "garbage", "held", "messages", "bytes")


class Heap:
    """The board's `gc`: it leaves out what the simulation holds, and counts ESP-IDF's block as an ESP32 does."""

    collect = gc.collect
    simulation = 0

    @staticmethod
    def mem_alloc() -> int:
        return int(heap.mem_alloc() - Heap.simulation)

    @staticmethod
    def mem_free() -> int:
        return int(heap.mem_free() + esp32.idf_heap_info(esp32.HEAP_DATA)[1][2])


class Starved:
    """The board's `socket`, while ESP-IDF has no memory for one."""

    def __getattr__(self, name: str) -> "Any":
        if name == "socket" and clock.during("starved"):
            raise OSError(12)
        return getattr(__import__("usocket"), name)


class Meter(clock.Hooks):
    """Counts from the option `from_ms` on. To `weigh` the heap it must collect, so then it counts no garbage."""

    def __init__(self, options: "dict[str, Any]") -> None:
        self.outbox: Any = None
        self.node: Any = None
        self._options = options
        self._calm_from = self._weighed_at = self._allocated = 0
        self._woke_us = clock.real.ticks_us()
        self._radio_was_on = True
        self.figures = dict.fromkeys(_FIGURES, 0)

    def rest(self, milliseconds: int, light: bool) -> None:
        assert not (light and network.WLAN.on), "the radio must be off in light sleep"
        self._count("busy_us", clock.real.ticks_diff(clock.real.ticks_us(), self._woke_us))
        self._count("ms", milliseconds)
        self._count("sleeps", light)
        if machine.chip:
            self._count("transfers", machine.chip.transfers)
            machine.chip.transfers = 0
        self._count("radio_ms", milliseconds * network.WLAN.on)
        if network.WLAN.on != self._radio_was_on:
            self._radio_was_on = network.WLAN.on
            self._count("joins", network.WLAN.on)
            print("radio:", network.WLAN.on, clock.elapsed_ms)
        self._look_at_heap()
        if clock.elapsed_ms >= self._options.get("ms", clock.elapsed_ms + 1):
            self._leave_out_the_bus()
            print("figures:", json.dumps(self.figures))
            sys.exit()
        clock.real.sleep_us(1000 * milliseconds // self._speed())
        clock.advance(1000 * milliseconds, light)
        self._woke_us = clock.real.ticks_us()

    def call(self, callback: "Callable[[object], object]") -> None:
        began = clock.real.ticks_us()
        callback(None)
        self._count("busy_us", clock.real.ticks_diff(clock.real.ticks_us(), began))

    def sent(self, payload: bytes) -> None:
        self._count("messages", 1)
        self._count("bytes", len(payload))

    def _leave_out_the_bus(self) -> None:
        """The model of a MAX30003 is not firmware: time its transfers, and take them off."""
        if self.figures["transfers"]:
            select, word = machine.Pin(machine.pins["cs"]), bytearray(b"\x43\0\0\0")
            began = clock.real.ticks_us()
            for _ in range(1000):
                select(0)
                machine.chip.write_readinto(word, word)
                select(1)
            each_ns = clock.real.ticks_diff(clock.real.ticks_us(), began)
            self.figures["busy_us"] -= self.figures["transfers"] * each_ns // 1000

    def _count(self, name: str, amount: int) -> None:
        if clock.elapsed_ms >= self._options.get("from_ms", 0):
            self.figures[name] += amount

    def _look_at_heap(self) -> None:
        if not self._options.get("weigh"):
            allocated = heap.mem_alloc()
            self._count("garbage", max(0, allocated - self._allocated))
            self._allocated = allocated
        elif self.node and clock.elapsed_ms - self._weighed_at >= _WEIGH_EVERY_MS:
            self._weighed_at = clock.elapsed_ms
            gc.collect()
            self.figures["held"] = max(self.figures["held"], Heap.mem_alloc())

    def _speed(self) -> int:
        if "ms" not in self._options:
            return 1
        training = self.node and clock.elapsed_ms > 121_000 and self.node.in_a_hurry()
        if network.WLAN.on and self.outbox and (training or not self.outbox.empty()):
            self._calm_from = clock.elapsed_ms + _CALM_MS
        online = not (clock.during("out_of_range") or clock.during("starved"))
        return int(self._options.get("speed", 4)) if online and clock.elapsed_ms < self._calm_from else 1_000_000


def install() -> None:
    """The chip's own modules. With these alone, as at the REPL, time is real."""
    _modules.update(machine=machine, network=network, esp32=esp32)


def _load(name: str) -> "Any":
    with open(name) as file:
        return json.load(file)


def _watch(meter: Meter) -> None:
    """The meter gets the firmware's node as it is made, and each message on its way to the outbox."""
    core: Any = __import__("pulsetrain_firmware.core", None, None, ("Node",))
    make = core.Node

    class Tap:
        def put(self, boot: int, sequence: int, payload: bytes) -> None:
            meter.sent(payload)
            meter.outbox.put(boot, sequence, payload)

        def acknowledge(self, boot: int, sequence: int) -> None:
            meter.outbox.acknowledge(boot, sequence)

    def tapped(*arguments: object, **named: object) -> "Any":
        meter.outbox = arguments[4]
        meter.node = make(*(arguments[:4] + (Tap(),) + arguments[5:]), **named)  # noqa: RUF005
        return meter.node

    core.Node = tapped


def main() -> None:
    options = _load("board.json")
    config = _load("config.json")
    clock.options.update(options)
    machine.wire(config["driver"], config["pins"])
    install()
    _modules.update(time=clock, gc=Heap)
    if "starved" in options:
        _modules["socket"] = Starved()
    clock.hooks = meter = Meter(options)
    gc.collect()
    Heap.simulation = heap.mem_alloc()
    _watch(meter)
    __import__("main")
