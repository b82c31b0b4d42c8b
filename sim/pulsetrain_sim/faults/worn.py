"""The firmware's node, outbox and link in real time, on whoever wears it and with whatever clocks it is given."""

import random
import time
from array import array
from collections.abc import Callable
from dataclasses import dataclass

from pulsetrain_errors import PulsetrainError
from pulsetrain_firmware.net.link import Link
from pulsetrain_firmware.net.mqtt import MqttClient
from pulsetrain_firmware.net.transport import Endpoint
from pulsetrain_firmware.node import Node
from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_firmware.storage.outbox import Outbox
from pulsetrain_recordings.synthetic import synthesize
from pulsetrain_sim.api_client import Enrolment
from pulsetrain_sim.faults.person import FS, Person
from pulsetrain_sim.node.feeding import signal_format

STATUS_S = 300
PATIENCE_S = 240
_POLL_S = 0.1


@dataclass
class Wearing:
    """Who wore a boot's samples from the last such stretch up to `stop`."""

    boot: int
    stop: int
    person: Person


class WornNode:
    def __init__(self, enrolment: Enrolment, slow: float = 0.0, past_s: float = 0.0) -> None:
        """Its front end is `slow` by a share. It was switched on, out of range, `past_s` of its samples ago."""
        self.name = enrolment.name
        self.in_range = False
        self.wrong_ms: float | None = 0  # the time server's error; None if there is none
        self.worn: list[Wearing] = []
        self.client = mqtt_client(enrolment, enrolment.name)
        self._key, self._signal = enrolment.key, signal_format(synthesize(1, fs=FS))
        self._outbox = Outbox(self._key, self._signal, None, 1 << 22, resend_ms=1500)
        self._link = Link(self.client, self._outbox, wire.uplink_topic(self.name))
        self._made: list[tuple[int, int, bytes]] = []
        self._period_ms = 1000 / FS / (1 - slow)
        self._next_ms = 1000 * time.time() - past_s * FS * self._period_ms  # the true time of the next sample
        self._connections = self._report_at = 0
        self._node = Node(self._key, 1, self._signal, bodies.Settings(enrolment.stream, enrolment.quality), self)

    def put(self, boot: int, sequence: int, payload: bytes) -> None:
        self._made.append((boot, sequence, payload))

    def acknowledge(self, boot: int, sequence: int) -> None:
        self._outbox.acknowledge(boot, sequence)

    def shuffle(self, chance: random.Random) -> None:
        """Mix up what has been made out of range, and double some."""
        self._node.flush()
        self._made += chance.sample(self._made, len(self._made) // 3)
        chance.shuffle(self._made)

    def report(self) -> None:
        self._node.report(bodies.Status(0 if self.wrong_ms is None else round(self._next_ms + self.wrong_ms)))
        self._report_at = self._node.position + STATUS_S * FS

    def wear(self, person: Person | None, seconds: float) -> None:
        """With nobody, the leads are off. It takes no time as far as it lies in the past."""
        left = round(seconds * FS)
        while left:
            left -= self._take(person, left)
            if left and self._next_ms + self._period_ms * FS / 10 > 1000 * time.time():
                self._poll()

    def idle_until(self, done: Callable[[], object], what: str) -> None:
        """Lie with the leads off."""
        deadline = time.monotonic() + PATIENCE_S
        while True:
            self.catch_up()
            if done():
                return
            if time.monotonic() > deadline:
                raise PulsetrainError(f"node {self.name} waited {PATIENCE_S} s for {what}")
            self._poll()

    def await_move(self) -> None:
        stream = self._node.stream
        self.idle_until(lambda: self._node.stream != stream, "its new stream")

    def catch_up(self) -> None:
        while self._take(None, STATUS_S * FS) > FS:
            pass

    def deliver(self) -> None:
        """Until all is acknowledged, and the last status was so at once, as on a link that works again."""
        self.in_range, took_s = True, float(PATIENCE_S)
        while took_s > 1.5:
            began = time.monotonic()
            self.catch_up()
            self.report()
            self.idle_until(lambda: not self._made and self._outbox.empty(), "its acknowledgements")
            took_s = time.monotonic() - began

    def _take(self, person: Person | None, most: int) -> int:
        node = self._node
        if node.position >= self._report_at:
            self.report()
        due = int((1000 * time.time() - self._next_ms) / self._period_ms)
        count = max(min(most, due, self._report_at - node.position), 0)
        if person is None:
            node.gap(count, wire.LEAD_OFF)
        elif count:
            counts = person.recording.counts(len(person.taken_ms), count)
            node.feed(array("H", [value + wire.SAMPLE_BIAS for value in counts.tolist()]), 0, count)
            person.taken_ms += [self._next_ms + at * self._period_ms for at in range(count)]
            if not (self.worn and (self.worn[-1].boot, self.worn[-1].person) == (node.boot, person)):
                self.worn.append(Wearing(node.boot, 0, person))
            self.worn[-1].stop = node.position
        self._next_ms += count * self._period_ms
        return count

    def _poll(self) -> None:
        time.sleep(_POLL_S)
        if not self.in_range:
            self.client.close()
            return
        for made in self._made:
            self._outbox.put(*made)
        self._made.clear()
        self._link.poll(self._node.receive)
        if self._node.settings.stream != self._node.stream:
            self._node.flush()
            if self.worn:
                self.worn[-1].person.restarts.append(len(self.worn[-1].person.taken_ms))
            self._node = Node(self._key, self._node.boot + 1, self._signal, self._node.settings, self)
            self.report()
        elif self.client.connections != self._connections:
            self._connections = self.client.connections
            self.report()


def mqtt_client(enrolment: Enrolment, client_id: str) -> MqttClient:
    endpoint, topic = Endpoint(enrolment.host, enrolment.port, None), wire.downlink_topic(enrolment.name)
    return MqttClient(endpoint, client_id, enrolment.username, enrolment.password, topic, backoff_ms=(100, 1000))
