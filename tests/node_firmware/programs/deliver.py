"""Puts messages in an outbox and runs the link until all are acknowledged, or until its first failure."""

import json
import sys

from pulsetrain_firmware.net.link import Link
from pulsetrain_firmware.net.mqtt import MqttClient
from pulsetrain_firmware.net.transport import Endpoint
from pulsetrain_firmware.protocol import wire
from pulsetrain_firmware.storage.flashlog import FlashLog
from pulsetrain_firmware.storage.outbox import Outbox
from pulsetrain_firmware.support import ticks

options = json.loads(sys.stdin.readline())
key = bytes(range(32))
outbox = Outbox(key, wire.SignalFormat(250_000, 200_000, 0, 12), FlashLog(options["log"]), resend_ms=200)
ca = options["ca"].encode() if "ca" in options else None
endpoint = Endpoint(options.get("host", "127.0.0.1"), options["port"], ca, options.get("server_name", ""))
client = MqttClient(endpoint, "n", "n", options.get("password", "secret"), "pt/n/down", backoff_ms=(20, 100))
link = Link(client, outbox, "pt/n/up")


def receive(payload):
    message = wire.unseal(key, payload)
    outbox.acknowledge(message.boot, message.sequence)


for sequence, size in enumerate(options["sizes"]):
    message = wire.Message(wire.SIGNAL, 1, 1, sequence, bytes([sequence]) * size, dictionary=1)
    outbox.put(1, sequence, wire.seal(key, message))
start = ticks.now()
while not outbox.empty() and ticks.since(ticks.now(), start) < 30_000:
    link.poll(receive)
    if client.error and options.get("give_up"):
        break
    link.wait(5)
report = {"empty": outbox.empty(), "error": client.error, "refused": client.refused}
report["connections"] = client.connections
print(json.dumps(report))
