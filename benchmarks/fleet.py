"""Thousands of nodes in one process: each has its own MQTT connection and key, and plays encoded messages."""

import heapq
import selectors
import socket
import time
from collections import deque
from collections.abc import Callable
from copy import copy

from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_server.service.models import Enrolment

RESEND_S = 7  # as the firmware's outbox: doubling, with up to so many of a backlog in flight
WINDOW = 8


def _packet(kind: int, *parts: bytes) -> bytes:
    body = b"".join(parts)
    return bytes([kind]) + wire.varints(len(body)) + body


def _text(text: str) -> bytes:
    return len(text).to_bytes(2) + text.encode()


class Member:
    def __init__(self, enrolment: Enrolment) -> None:
        self.enrolment, self.key = enrolment, bytes.fromhex(enrolment.key)
        self.socket: socket.socket | None = None
        self.subscribed = False
        self.dictionary_at = 0.0
        self.unanswered: dict[int, bytes] = {}
        self.backlog: deque[wire.Message] = deque()
        self.in_flight: set[int] = set()  # of the backlog
        self.window = 1
        self.heard = b""


class Fleet:
    def __init__(self, port: int, least_window: int = 1) -> None:
        self._least_window = least_window
        self.messages = self.samples = self.resends = self.unanswered = 0
        self._address = ("127.0.0.1", port)
        self._selector = selectors.DefaultSelector()
        self._deadlines: list[tuple[float, int, int, float, Member]] = []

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
        member.unanswered[message.sequence] = packet
        self.messages += 1
        self.samples += message.count if message.kind == wire.SIGNAL else 0
        self.unanswered += 1
        self._publish(member, message.sequence, RESEND_S)

    def send_backlog(self, member: Member) -> None:
        while member.backlog and len(member.in_flight) < max(member.window, self._least_window):
            member.in_flight.add(member.backlog[0].sequence)
            self.send(member, member.backlog.popleft())

    def _publish(self, member: Member, sequence: int, wait_s: float) -> None:
        assert member.socket
        member.socket.sendall(member.unanswered[sequence])
        heapq.heappush(self._deadlines, (time.monotonic() + wait_s, id(member), sequence, wait_s, member))

    def run_until(self, done: Callable[[], object], seconds: float = 300) -> None:
        deadline = time.monotonic() + seconds
        while not done():
            if time.monotonic() > deadline:
                raise TimeoutError("the server did not catch up")
            self.poll(0.05)

    def poll(self, seconds: float) -> None:
        for key, _ in self._selector.select(seconds):
            self._read(key.data)
        while self._deadlines and self._deadlines[0][0] < time.monotonic():
            _, _, sequence, wait_s, member = heapq.heappop(self._deadlines)
            if sequence in member.unanswered:
                self.resends, member.window = self.resends + 1, 1
                self._publish(member, sequence, min(2 * wait_s, 12 * RESEND_S))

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
                self._obey(member, wire.unpack(body[2 + int.from_bytes(body[:2]) : -wire.TAG_BYTES]))

    def _obey(self, member: Member, command: wire.Message) -> None:
        if command.kind == wire.DICTIONARY:
            member.dictionary_at = member.dictionary_at or time.time()
        elif command.kind == wire.ACK:
            earlier = bodies.unpack_number(command.body) if command.body else 0
            for sequence in range(command.sequence - earlier, command.sequence + 1):
                self.unanswered -= member.unanswered.pop(sequence, None) is not None
                member.window = min(member.window + (sequence in member.in_flight), WINDOW)
                member.in_flight.discard(sequence)
            self.send_backlog(member)
