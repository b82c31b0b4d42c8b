"""Runs the compiled firmware flat out on MicroPython, on a looped recording, and prints what that cost.

It is valid MicroPython. `budget` prepares its folder.
"""

import gc
import json
import sys
import time
from array import array
from binascii import crc32

from pulsetrain_firmware.codec.history import SHORTEST_RING
from pulsetrain_firmware.node import Node
from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_firmware.storage.flashlog import FlashLog
from pulsetrain_firmware.storage.outbox import Outbox
from pulsetrain_firmware.support.compat import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import Any

_CHUNK = 25
_clock: "Any" = time
_heap: "Any" = gc


def main() -> None:
    options = json.loads(sys.stdin.readline())
    key, signal = bytes(32), wire.SignalFormat(*options["signal"])
    log = FlashLog("log")
    outbox = Outbox(key, signal, log)
    gc.collect()
    with open("saved", "rb") as file:
        node = Node(key, 1, signal, bodies.Settings(1), outbox, 0, file.read(), False, SHORTEST_RING)
    chunk = array("H", bytes(2 * _CHUNK))
    samples: Any = open("samples", "rb")  # noqa: SIM115
    used = array("i", bytes(4 * 24))
    digest = 0
    busy_us = longest_step = size = messages = 0
    for part in range(24):
        while node.position < options["samples"] // 24 * (part + 1):
            if samples.readinto(chunk) < 2 * _CHUNK:
                samples.seek(0)
                continue
            began = _clock.ticks_us()
            node.feed(chunk, 0, _CHUNK)
            outbox.tick(node.position * 1_000_000 // signal.rate_mhz & 0x3FFFFFFF)
            step = _clock.ticks_diff(_clock.ticks_us(), began)
            busy_us, longest_step = busy_us + step, max(longest_step, step)
            while options["online"] and (payload := outbox.take()):
                sent = wire.unpack(payload[:40])
                node.receive(wire.seal(key, wire.Message(wire.ACK, 1, 1, sent.sequence)))
                size, messages, digest = size + len(payload), messages + 1, crc32(payload, digest)
        gc.collect()
        used[part] = _heap.mem_alloc()
    figures = {"busy_s": busy_us / 1e6, "longest_step_us": longest_step, "heap": list(used)}
    figures.update(bytes=size, messages=messages, flash_bytes=log.used_bytes, dropped=outbox.dropped, crc=digest)
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
