"""Runs the encoder on a fixed signal, so that a board can be compared with the machine that flashes it."""

import gc
import time
from array import array
from binascii import crc32

from pulsetrain_firmware.codec.history import SHORTEST_RING
from pulsetrain_firmware.node import Node
from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_firmware.protocol.framing import make_layout
from pulsetrain_firmware.protocol.templates import Templates
from pulsetrain_firmware.support.compat import TYPE_CHECKING, const

if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_RATE_HZ = const(250)
_CHUNK = const(25)
_TIMED_S = const(30)
_WATCHED_S = const(11)  # a window and its encoding
_KEY = bytes(32)
# A beat's P, QRS and T, as a dictionary has them: the index of each knot's gap, and its rise in tenths of a mV.
_KNOTS = ((7, 0), (5, 1), (5, -1), (6, 0), (4, -1), (4, 12), (4, -14), (3, 3), (7, 0), (7, 3), (7, -3))
_FLAT_KNOTS = const(4)  # to the template's end
_UNIT = const(160)


class _Bench:
    """A node with a dictionary of one beat. That beat is its signal too, at uneven intervals and with noise."""

    def __init__(self) -> None:
        signal = wire.SignalFormat(1000 * _RATE_HZ, 200_000, 0, 12)
        knots = [(2 * rise if rise >= 0 else -2 * rise - 1) << 3 | gap for gap, rise in _KNOTS] + [7] * _FLAT_KNOTS
        dictionary = b"\x01" + signal.pack() + bytes(wire.varints(1, 0, _UNIT, *knots))
        settings = bodies.Settings(1)
        saved = bytes([len(settings.pack())]) + settings.pack() + dictionary
        self._beat = Templates(signal, make_layout(signal), dictionary).values
        self._chunk = array("H", range(_CHUNK))
        self._draw = self._phase = self._commands = self.checksum = self.busy_us = 0
        self.node = Node(_KEY, 1, signal, settings, self, 0, saved, False, SHORTEST_RING)

    def put(self, boot: int, sequence: int, payload: bytes) -> None:
        self.checksum = crc32(payload, self.checksum)

    def acknowledge(self, boot: int, sequence: int) -> None:
        pass

    def command(self, kind: int, body: bytes) -> None:
        self._commands += 1
        self.node.receive(wire.seal(_KEY, wire.Message(kind, 1, 1, self._commands, body)))

    def play(self, seconds: int, clock: "Any" = None) -> None:
        for _ in range(seconds * _RATE_HZ // _CHUNK):
            for at in range(_CHUNK):
                self._draw = (self._draw * 1229 + 1) & 0x7FFFF
                self._phase = self._phase + 1 if self._phase < 200 else 1 + (self._draw >> 15)
                self._chunk[at] = wire.SAMPLE_BIAS + (self._beat[self._phase] - 32768 >> 3) + (self._draw >> 17)
            began = clock and clock.ticks_us()
            self.node.feed(self._chunk, 0, _CHUNK)
            if clock:
                self.busy_us += clock.ticks_diff(clock.ticks_us(), began)

    def play_the_rest(self) -> None:
        """All that plain compression leaves out: a hole, a refinement, exact samples and a gap."""
        self.node.gap(5, wire.OVERRUN)
        self.play(2)
        self.node.flush()
        self.command(wire.REFINE, bodies.pack_refine(self.node.position - 4 * _RATE_HZ, 4 * _RATE_HZ, 20))
        self.command(wire.TRAIN, bodies.pack_number(10))
        self.play(5)
        self.node.gap(_RATE_HZ, wire.LEAD_OFF)


def checksum() -> int:
    bench = _Bench()
    bench.play(_TIMED_S)
    bench.play_the_rest()
    return bench.checksum


def measure(memory: "Callable[[], dict[str, int]]" = dict) -> "dict[str, float]":
    """On MicroPython: the checksum, what the encoder costs, and what `memory` finds while it is held."""
    clock: Any = time
    bench = _Bench()
    bench.play(_TIMED_S, clock)
    bench.play_the_rest()
    figures = {"checksum": bench.checksum, "speed": _TIMED_S * 1_000_000 / bench.busy_us}
    figures.update(memory())
    figures["stall_us"] = _longest_stall(bench, clock)
    began = clock.ticks_us()
    gc.collect()
    figures["collection_us"] = clock.ticks_diff(clock.ticks_us(), began)
    return figures


def _longest_stall(bench: _Bench, clock: "Any") -> int:
    """A callback that queues itself again runs at every chance. The longest time between two is a sample's wait."""
    schedule: Any = __import__("micropython").schedule
    times = [0, 0]  # of the last chance, or -1 to stop; and the longest wait

    def note(_: object) -> None:
        if times[0] >= 0:
            now = clock.ticks_us()
            times[0], times[1] = now, max(times[1], clock.ticks_diff(now, times[0]))
            schedule(note, None)

    bench.play(_WATCHED_S)  # to the end of the exact samples
    gc.collect()
    times[0] = clock.ticks_us()
    schedule(note, None)
    try:
        bench.play(_WATCHED_S)
    finally:
        times[0] = -1
    return times[1]
