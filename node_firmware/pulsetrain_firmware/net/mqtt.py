"""An MQTT 3.1.1 client that never blocks: one subscription, QoS 0, a clean session.

A broker's PUBACK would not mean "stored", so delivery rests on the server's own acknowledgement (outbox.py).
"""

from pulsetrain_firmware.net.transport import is_out_of_memory
from pulsetrain_firmware.protocol.wire import MAX_MESSAGE_BYTES, varints
from pulsetrain_firmware.support.backoff import Backoff
from pulsetrain_firmware.support.compat import TYPE_CHECKING, const, once
from pulsetrain_firmware.support.ticks import since

if TYPE_CHECKING:
    from collections.abc import Callable

    from pulsetrain_firmware.net.transport import Endpoint

_CONNECT = const(0x10)
_CONNACK = const(0x20)
_PUBLISH = const(0x30)
_SUBSCRIBE = const(0x82)
_SUBACK = const(0x90)
_PINGREQ = const(0xC0)
_READS_PER_POLL = const(16)
_JOINED_BYTES = const(1024)  # a larger payload is sent from where it lies, not copied behind its header


def _text(value: str) -> bytes:
    data = value.encode()
    return bytes((len(data) >> 8, len(data) & 255)) + data


class MqttClient:
    @once
    def __init__(
        self,
        endpoint: "Endpoint",
        client_id: str,
        username: str,
        password: str,
        topic: str,
        keepalive_s: int = 60,
        timeout_ms: int = 15_000,
        backoff_ms: "tuple[int, int]" = (500, 60_000),
    ) -> None:
        self.endpoint = endpoint
        self.connected = False
        self.refused = False
        self.error = ""
        self.starved = 0  # attempts since the last connection that failed for want of memory
        self.connections = self.bytes_sent = self.bytes_received = 0
        flags = 0xC2 if username else 0x02  # a clean session, with or without a login
        self._login = _text("MQTT") + bytes((4, flags, keepalive_s >> 8, keepalive_s & 255)) + _text(client_id)
        if username:
            self._login += _text(username) + _text(password)
        self._topic = _text(topic)
        self._keepalive_ms = keepalive_s * 1000
        self._timeout_ms = timeout_ms
        self._backoff = Backoff(*backoff_ms)
        self._input = memoryview(bytearray(128))
        self._arrived: list[bytes] = []
        self._opened_at = self._heard_at = self._spoke_at = self._pinged_at = 0
        self.close()

    def close(self) -> None:
        """Drop the connection. The next poll makes a new one."""
        self.endpoint.close()
        self.connected = self._open = self._pinging = False
        self._output: list[memoryview] = []
        self._expect_packet()

    def hang_up(self) -> None:
        """Close on purpose: earlier failures are not held against the next connection."""
        self._backoff.reset()
        self.close()

    def idle(self) -> bool:
        """Whether `publish` may be called: subscribed, and all earlier bytes handed to the network."""
        return self.connected and not self._output

    def publish(self, topic: str, payload: bytes, now: int) -> None:
        self._queue(_PUBLISH, _text(topic), payload)
        try:
            self._write(now)
        except OSError as error:
            self._fail(error, now)

    def poll(self, now: int, receive: "Callable[[bytes], object]") -> None:
        """Do what can be done at once, and pass each message that has arrived to `receive`."""
        if not self._open and not self._backoff.due(now):
            return
        try:
            if not self._open:
                self._open = True
                self._opened_at = now
                self.endpoint.open()
                self._queue(_CONNECT, self._login)
            if self.endpoint.ready():
                self._read(now)
                self._keep_alive(now)
                self._write(now)
            if not self.connected and since(now, self._opened_at) > self._timeout_ms:
                raise OSError("the broker did not answer in time")
        except (OSError, ValueError, MemoryError) as error:  # mbedTLS reports a bad certificate as ValueError
            self._fail(error, now)
        while self._arrived:
            receive(self._arrived.pop(0))

    def _fail(self, error: Exception, now: int) -> None:
        # Only a connection that lasted counts, or two nodes with one name would evict each other flat out.
        if self.connected and since(now, self._opened_at) > self._timeout_ms:
            self._backoff.reset()
        self._backoff.fail(now)
        self.starved += is_out_of_memory(error)
        self.error = " ".join(str(error).split()) or type(error).__name__
        self.close()

    def _keep_alive(self, now: int) -> None:
        if self._pinging:
            if since(now, self._pinged_at) > 2 * self._timeout_ms:
                raise OSError("the broker has gone silent")
        elif self.connected and max(since(now, self._heard_at), since(now, self._spoke_at)) >= self._keepalive_ms:
            self._queue(_PINGREQ, b"")
            self._pinging = True
            self._pinged_at = now

    def _queue(self, kind: int, opening: bytes, payload: bytes = b"") -> None:
        packet = varints(0, len(opening) + len(payload))
        packet[0] = kind
        packet.extend(opening)
        if len(payload) <= _JOINED_BYTES:
            packet.extend(payload)
        self._output.append(memoryview(packet))
        if len(payload) > _JOINED_BYTES:
            self._output.append(memoryview(payload))

    def _write(self, now: int) -> None:
        while self._output:
            count = self.endpoint.write(self._output[0])
            if not count:
                return
            self.bytes_sent += count
            self._spoke_at = now
            if count == len(self._output[0]):
                self._output.pop(0)
            else:
                self._output[0] = self._output[0][count:]
                self._pinged_at = now  # a slow link is not a dead one

    def _expect_packet(self) -> None:
        self._kind = -1
        self._left = self._shift = 0  # `_shift` is -1 once the remaining length is known
        self._body: bytearray | None = None

    def _read(self, now: int) -> None:
        for _ in range(_READS_PER_POLL):
            count = self.endpoint.read(self._input)
            if not count:
                return
            self.bytes_received += count
            self._heard_at = now
            self._pinging = False
            position = 0
            while position < count:
                position = self._parse(position, count)
                if self._shift < 0 and not self._left:
                    if self._body is not None:
                        self._handle(self._body)
                    self._expect_packet()

    def _parse(self, position: int, end: int) -> int:
        if self._shift < 0:
            taken = min(self._left, end - position)
            if self._body is not None:
                start = len(self._body) - self._left
                self._body[start : start + taken] = self._input[position : position + taken]
            self._left -= taken
            return position + taken
        byte = self._input[position]
        if self._kind < 0:
            self._kind = byte
        elif self._shift > 21:
            raise OSError("the broker does not speak MQTT")
        else:
            self._left |= (byte & 127) << self._shift
            self._shift = self._shift + 7 if byte & 128 else -1
            # An oversized packet is skipped: hanging up would let a retained one block the node for good.
            if self._shift < 0 and self._left <= MAX_MESSAGE_BYTES + len(self._topic):
                try:
                    self._body = bytearray(self._left)
                except MemoryError:
                    pass
        return position + 1

    def _handle(self, body: bytearray) -> None:
        if self._kind & 0xFE == _PUBLISH:
            if body[: len(self._topic)] == self._topic:
                self._arrived.append(bytes(memoryview(body)[len(self._topic) :]))
        elif self._kind == _CONNACK and len(body) == 2 and not self.connected:
            self.refused = body[1] in (4, 5)
            if self.refused:
                raise OSError("the broker refused this node's login")
            if body[1]:
                raise OSError("the broker refused the connection with code %d" % body[1])
            if not self._output:
                self._queue(_SUBSCRIBE, b"\x00\x01" + self._topic + b"\x00")
        elif self._kind == _SUBACK and len(body) == 3 and not self.connected:
            if body[2] & 0x80:
                raise OSError("the broker refused this node's subscription")
            self.connected = True
            self.connections += 1
            self.starved = 0
            self.error = ""
