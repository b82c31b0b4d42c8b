"""Thousands of nodes in one process: each has its own MQTT connection and key, and plays encoded messages."""

import selectors
import socket
import time
from collections.abc import Callable
from copy import copy

from pulsetrain_firmware.protocol import wire
from pulsetrain_server.service.models import Enrolment

RESEND_S = 5


def _packet(kind: int, *parts: bytes) -> bytes:
    body = b"".join(parts)
    return bytes([kind]) + wire.varints(len(body)) + body


def _text(text: str) -> bytes:
    return len(text).to_bytes(2) + text.encode()


class Member:
    def __init__(self, enrolment: Enrolment) -> None:
        self.enrolment, self.key = enrolment, bytes.fromhex(enrolment.key)
        self.socket: socket.socket | None = None
        self.subscribed = self.has_dictionary = False
        self.unanswered: dict[int, tuple[float, bytes]] = {}
        self.heard = b""


class Fleet:
    def __init__(self, port: int) -> None:
        self.resends = 0
        self.waiting: set[Member] = set()  # those with a message unanswered
        self._address = ("127.0.0.1", port)
        self._selector = selectors.DefaultSelector()
        self._resent_at = 0.0

    def connect(self, members: list[Member]) -> None:
        """Drop any old connections, open new ones all at once, and wait until each is subscribed."""
        for member in members:
            if member.socket:
                self._selector.unregister(member.socket)
                member.socket.close()
        for member in members:
            name = member.enrolment.id
            member.socket, member.subscribed, member.heard = socket.create_connection(self._address), False, b""
            member.socket.sendall(
                _packet(0x10, _text("MQTT"), b"\4\xc2\0\0", *map(_text, (name, name, member.enrolment.broker.password)))
            )
            self._selector.register(member.socket, selectors.EVENT_READ, member)
        self.run_until(lambda: all(member.subscribed for member in members))

    def send(self, member: Member, message: wire.Message) -> None:
        (mine := copy(message)).stream = member.enrolment.stream
        packet = _packet(0x30, _text(wire.uplink_topic(member.enrolment.id)), wire.seal(member.key, mine))
        member.unanswered[message.sequence] = (time.monotonic(), packet)
        self.waiting.add(member)
        assert member.socket
        member.socket.sendall(packet)

    def run_until(self, done: Callable[[], object], seconds: float = 300) -> None:
        deadline = time.monotonic() + seconds
        while not done():
            if time.monotonic() > deadline:
                raise TimeoutError("the server did not catch up")
            self.poll(0.05)

    def poll(self, seconds: float) -> None:
        for key, _ in self._selector.select(seconds):
            self._read(key.data)
        if (now := time.monotonic()) - self._resent_at > 1:
            self._resent_at = now
            for member in self.waiting:
                for sequence, (sent_at, packet) in member.unanswered.items():
                    if now - sent_at > RESEND_S and member.socket:
                        member.unanswered[sequence] = (now, packet)
                        member.socket.sendall(packet)
                        self.resends += 1

    def _read(self, member: Member) -> None:
        assert member.socket
        if not (data := member.socket.recv(65536)):
            raise ConnectionError("the broker closed a node's connection")
        member.heard += data
        while len(member.heard) > 3:
            reader = wire.Reader(member.heard)
            kind, length = reader.byte(), reader.varint()
            body = member.heard[reader.position : reader.position + length]
            if len(body) < length:
                return
            member.heard = member.heard[reader.position + length :]
            if kind == 0x20:
                member.socket.sendall(_packet(0x82, b"\0\1", _text(wire.downlink_topic(member.enrolment.id)), b"\0"))
            member.subscribed |= kind == 0x90
            if kind == 0x30:
                command = wire.unseal(member.key, body[2 + int.from_bytes(body[:2]) :])
                member.has_dictionary |= command.kind == wire.DICTIONARY
                if command.kind == wire.ACK and member.unanswered.pop(command.sequence, None) and not member.unanswered:
                    self.waiting.discard(member)
