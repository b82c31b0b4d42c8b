"""Plays the file `script` to a node whose messages all go through its flash log, and prints what comes out."""

import json
import os
import sys
from array import array
from binascii import crc32, hexlify, unhexlify

from pulsetrain_firmware.node import Node
from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_firmware.storage.flashlog import FlashLog
from pulsetrain_firmware.storage.outbox import Outbox


def watch(core, name, unreached):
    kernel = getattr(core, name)

    def first_call(*arguments):
        unreached.remove(name)
        setattr(core, name, kernel)
        return kernel(*arguments)

    setattr(core, name, first_call)


def main():
    key = bytes(32)
    with open("script") as script:
        options = json.loads(script.readline())
        unreached = options["kernels"] if "pulsetrain_firmware.core" in sys.modules else []
        for name in list(unreached):
            watch(sys.modules["pulsetrain_firmware.core"], name, unreached)
        signal = wire.SignalFormat(*options["signal"])
        outbox = Outbox(key, signal, FlashLog("log", options["log_bytes"]))
        node = Node(key, 1, signal, bodies.Settings(1), outbox)
        for line in script:
            action, *arguments = json.loads(line)
            if action == "feed":
                samples = array("H", unhexlify(arguments[0]))
                node.feed(samples, 0, len(samples))
            elif action == "receive":
                node.receive(unhexlify(arguments[0]))
            else:
                getattr(node, action)(*arguments)
    outbox.spill()
    files = {}
    for name in os.listdir("log"):
        with open("log/" + name, "rb") as file:
            files[name] = crc32(file.read())
    sent = []
    while not outbox.empty():
        payload = outbox.take()
        if payload:
            sent.append(hexlify(payload).decode())
            outbox.acknowledge(1, wire.unseal(key, payload).sequence)
    print(json.dumps({"sent": sent, "files": files, "dropped": outbox.dropped, "unreached": unreached}))
