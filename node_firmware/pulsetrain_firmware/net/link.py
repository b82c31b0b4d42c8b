"""Joins the outbox and the node to the broker."""

import time

from pulsetrain_firmware.support import ticks
from pulsetrain_firmware.support.compat import TYPE_CHECKING, const, once

if TYPE_CHECKING:
    from collections.abc import Callable

    from pulsetrain_firmware.net.mqtt import MqttClient
    from pulsetrain_firmware.storage.outbox import Outbox

_SENDS_PER_POLL = const(8)


class Link:
    @once
    def __init__(self, client: "MqttClient", outbox: "Outbox", topic: str) -> None:
        self._client = client
        self._outbox = outbox
        self._topic = topic
        self._connection = 0

    def poll(self, receive: "Callable[[bytes], object]") -> None:
        """Connect, pass each downlink to `receive` and send what is due, all without waiting."""
        client, outbox = self._client, self._outbox
        now = ticks.now()
        outbox.tick(now)
        client.poll(now, receive)
        if client.connections != self._connection:
            self._connection = client.connections
            outbox.reconnected()
        for _ in range(_SENDS_PER_POLL):
            payload = outbox.take() if client.idle() else None
            if payload is None:
                break
            client.publish(self._topic, payload, now)

    def wait(self, milliseconds: int) -> None:
        """Sleep until a downlink arrives, or at most this long."""
        if not self._client.endpoint.wait(milliseconds):
            time.sleep(milliseconds / 1000)
