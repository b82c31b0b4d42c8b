"""One connection to the broker that keeps coming back.

Everything travels at QoS 0 in a clean session. A broker's acknowledgement would promise nothing about the
database, so a node keeps each message until ours arrives, and the broker need hold no state.
"""

import io
import secrets
import socket
import ssl
import threading
from collections.abc import Callable
from typing import Any

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from pulsetrain_server.broker.address import Address, server_address
from pulsetrain_server.runtime import metrics
from pulsetrain_server.runtime.errors import UnavailableError
from pulsetrain_server.runtime.logs import Outage, log
from pulsetrain_server.runtime.settings import Settings

RETRY_S = 0.25
KEEPALIVE_S = 15
_READ_BYTES = 1 << 16


class _BufferedClient(mqtt.Client):
    """paho makes four system calls for each message, and waits for the interpreter's lock after each."""

    _unread = io.BytesIO()
    _may_read = True  # once a turn, so that a flood leaves time to answer

    def _sock_recv(self, bufsize: int) -> bytes:
        if not self._has_unread():
            if not self._may_read:
                raise BlockingIOError
            self._may_read, self._unread = False, io.BytesIO(super()._sock_recv(_READ_BYTES))
        return self._unread.read(bufsize)

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        self._may_read = True
        while not (failure := super().loop_read(max_packets)) and self._has_unread():
            pass
        return failure

    def _has_unread(self) -> bool:
        return self._unread.tell() < len(self._unread.getvalue())


class Link:
    def __init__(
        self,
        settings: Settings,
        part: str,
        topic: str | None = None,
        receive: Callable[[str, bytes], None] | None = None,
    ) -> None:
        self.ready = threading.Event()  # connected, and subscribed if there is a topic
        self.outage = Outage(f"the {part}'s link to the broker")
        self._settings = settings
        self._part = part
        self._topic = topic
        self._receive = receive
        self._client: mqtt.Client | None = None
        self._closing = threading.Event()
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._keep, name=f"{part} link", daemon=True)
        metrics.connected.labels(part).set_function(self.ready.is_set)

    def start(self) -> None:
        self._thread.start()

    def publish(self, topic: str, payload: bytes) -> None:
        """Best effort: what matters is sent again when its effect is not seen."""
        client = self._client
        if client and self.ready.is_set():
            client.publish(topic, payload)

    def close(self) -> None:
        self._closing.set()
        self._ended.set()
        if self._thread.is_alive():
            self._thread.join()

    def _keep(self) -> None:
        while not self._closing.is_set():
            try:
                self._serve(server_address(self._settings))
            except UnavailableError as error:
                self.outage.failed(error)
            except OSError as error:
                self.outage.failed(UnavailableError(f"cannot connect: {error.strerror or error}"))
            self._closing.wait(RETRY_S)

    def _serve(self, address: Address) -> None:
        client = _BufferedClient(
            CallbackAPIVersion.VERSION2,
            f"pulsetrain-{self._part}-{secrets.token_hex(8)}",  # unguessable, so no node can take it over
            protocol=mqtt.MQTTv5 if self._settings.broker else mqtt.MQTTv311,
            reconnect_on_failure=False,
        )
        client.username_pw_set(address.user, address.password)
        if address.tls:
            context = ssl.create_default_context(cafile=address.ca)
            # The built-in broker is reached on this machine, and a user's certificate names only the public host.
            context.check_hostname = address.public_host is None
            client.tls_set_context(context)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        client.on_disconnect = lambda *_: self._ended.set()
        self._ended.clear()
        client.connect(address.host, address.port, KEEPALIVE_S)
        connection: Any = client.socket()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client = client
        client.loop_start()
        while not (self._closing.is_set() or self._ended.wait(1)) and client.socket():
            pass
        self.ready.clear()
        client.disconnect()
        client.loop_stop()

    def _on_connect(self, client: mqtt.Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._refused(f"the broker refused the log-in: {reason}")
        elif self._topic:
            client.subscribe(self._topic)
        else:
            self._opened()

    def _on_subscribe(self, _client: Any, _data: Any, _id: int, reasons: list[Any], _properties: Any) -> None:
        if reasons[0].is_failure:
            self._refused(f"the broker refused the {self._part}'s subscription")
        else:
            self._opened()

    def _on_message(self, _client: Any, _data: Any, message: mqtt.MQTTMessage) -> None:
        try:
            if self._receive:
                self._receive(message.topic, bytes(message.payload))
        except Exception:  # paho would end its thread
            log.exception("the %s could not take a message", self._part)

    def _opened(self) -> None:
        self.outage.passed()
        self.ready.set()

    def _refused(self, reason: str) -> None:
        self.outage.failed(UnavailableError(reason))
        self._ended.set()
