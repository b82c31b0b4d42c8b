"""The simulated node's own process: the firmware's node, outbox and link, with a pipe for a front end.

It is valid MicroPython, and the same file runs on both runtimes. Standard input holds one line of JSON (so the
key is in no process list), then records of samples, gaps and presses. Standard output gets one event a line.
"""

import binascii
import json
import struct
import sys
import time
from array import array

from pulsetrain_firmware.net.link import Link
from pulsetrain_firmware.net.mqtt import MqttClient
from pulsetrain_firmware.net.transport import Endpoint
from pulsetrain_firmware.node import Node
from pulsetrain_firmware.protocol.bodies import Settings, Status
from pulsetrain_firmware.protocol.wire import SignalFormat, downlink_topic, uplink_topic
from pulsetrain_firmware.storage.flashlog import FlashLog
from pulsetrain_firmware.storage.outbox import Outbox
from pulsetrain_firmware.storage.store import Store
from pulsetrain_firmware.support import ticks
from pulsetrain_firmware.support.compat import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import Any

RECORD = "<BI"  # SAMPLES, PRESS or a gap's cause, and how many samples
SAMPLES = 255
PRESS = 254
STATUS_INTERVAL_MS = 300_000
_HEARTBEAT_MS = 250


def _emit(*words: object) -> None:
    sys.stdout.write(" ".join([str(word) for word in words]) + "\n")


class Wearable:
    def __init__(self, config: "dict[str, Any]") -> None:
        self._config = config
        self._key = binascii.unhexlify(config["key"])
        self._signal = SignalFormat(*config["signal"])
        self._store = Store("flash")
        if config["flash"]:
            log = FlashLog("flash/log")
            self._outbox = Outbox(self._key, self._signal, log, hold_ms=0, resend_ms=config["resend_ms"])
        else:
            self._outbox = Outbox(self._key, self._signal, None, 1 << 20, resend_ms=config["resend_ms"])
        name = config["name"]
        self._client = MqttClient(
            Endpoint(config["host"], config["port"], config["ca_pem"].encode() or None),
            name,
            config["username"],
            config["password"],
            downlink_topic(name),
            backoff_ms=(100, 2000),
        )
        self._link = Link(self._client, self._outbox, uplink_topic(name))
        self._played = self._status_due = 0
        self._elapsed_ms = time.time_ns() // 1_000_000 - config["origin_ms"]
        self._tick = self._heartbeat = ticks.now()
        self._boot(Settings(config["stream"], config["quality"]))

    def play(self, source: "Any") -> None:
        """Feed every record of `source` to the node, then wait until the server has it all."""
        while True:
            header = source.read(struct.calcsize(RECORD))
            if not header:
                break
            kind, count = struct.unpack(RECORD, header)
            self._wait_for_sample(self._played + count)
            if self._node.settings.stream != self._node.stream:
                self._node.flush()
                self._boot(self._node.settings)
            if self._played >= self._status_due:
                self._report()
            if kind == SAMPLES:
                self._node.feed(array("H", source.read(2 * count)), 0, count)
            elif kind == PRESS:
                self._node.mark_symptom()
            else:
                self._node.gap(count, kind)
            self._played += count
        self._node.flush()
        self._wait_for_receipts()
        self._client.close()
        _emit("done", self._played)

    def put(self, boot: int, sequence: int, payload: bytes) -> None:
        self._outbox.put(boot, sequence, payload)
        _emit("up", binascii.hexlify(payload).decode())  # only now is it safely queued

    def acknowledge(self, boot: int, sequence: int) -> None:
        self._outbox.acknowledge(boot, sequence)

    def _receive(self, payload: bytes) -> None:
        if self._node.receive(payload):
            _emit("down", binascii.hexlify(payload).decode())

    def _boot(self, settings: Settings) -> None:
        config, boot = self._config, self._store.next_boot()
        self._node = Node(
            self._key,
            boot,
            self._signal,
            settings,
            self,
            config["lead"],
            self._store.saved(),
            config["paced"],
        )
        self._status_due = self._played
        _emit("boot", self._node.stream, boot, self._played)

    def _report(self) -> None:
        self._node.report(Status(self._config["start_ms"] + self._milliseconds(self._played)))
        self._status_due = self._played + self._signal.samples_in(STATUS_INTERVAL_MS)

    def _milliseconds(self, samples: int) -> int:
        return samples * 1_000_000 // self._signal.rate_mhz

    def _wait_for_sample(self, sample: int) -> None:
        if self._config["paced"]:
            self._wait_for_receipts()
        speed = self._config["speed"]
        due_ms = int(self._milliseconds(sample) / speed) if speed else self._elapsed_ms
        self._poll()
        while self._elapsed_ms < due_ms:
            self._link.wait(min(due_ms - self._elapsed_ms, 100))
            self._poll()

    def _wait_for_receipts(self) -> None:
        while not self._outbox.empty():
            self._poll()
            if not self._outbox.empty():
                self._link.wait(20)

    def _poll(self) -> None:
        self._link.poll(self._receive)
        if self._node.changed:
            self._store.save(self._node.save())
        now = ticks.now()
        self._elapsed_ms += ticks.since(now, self._tick)
        self._tick = now
        if ticks.since(now, self._heartbeat) >= _HEARTBEAT_MS:
            # Writing fails once the parent is gone, so this also keeps the node from outliving it.
            self._heartbeat = now
            _emit("alive", self._played, int(self._client.connected), self._client.error)


def main() -> None:
    source = sys.stdin.buffer
    config = json.loads(source.readline())
    if config["accelerate"]:
        from pulsetrain_sim.node.accelerate import accelerate

        accelerate()
    Wearable(config).play(source)


if __name__ == "__main__":
    main()
