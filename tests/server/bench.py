"""The real firmware, ingest, worker, database and API, stepped by hand so that a test can reorder the link."""

from array import array

from fastapi.testclient import TestClient

from pulsetrain_firmware.node import Node
from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_server.api.accounts import Accounts
from pulsetrain_server.api.app import create_app
from pulsetrain_server.api.live import Updates
from pulsetrain_server.broker.address import UPDATES
from pulsetrain_server.ingest import Ingest
from pulsetrain_server.service.context import open_context
from pulsetrain_server.store.database import now_ms
from pulsetrain_server.worker.loop import Worker
from pulsetrain_sim.node.feeding import signal_format, stretches


class Bench:
    def __init__(self, settings):
        self.context = open_context(settings)
        self.accounts = Accounts(self.context.db)
        self.updates = Updates()
        self.app = create_app(self.context, self.updates, list)
        self.admin = self.client(self.accounts.ensure("admin"))
        self.ingest = Ingest(self.context.db, self._publish)
        self.worker = Worker(self.context.db, self.context.rebuilder, self._publish, settings.interval_s)
        self.wearers = {}

    def client(self, account=None):
        headers = {"Authorization": f"Bearer {self.accounts.new_token(account.id, 'test')}"} if account else {}
        return TestClient(self.app, base_url="http://testserver/api/v1", headers=headers)

    def call(self, method, path, body=None, **query):
        response = self.admin.request(method, path, json=body, params=query)
        assert response.is_success, response.text
        return response.json() if response.content else None

    def admit(self, recording, name="Test", **options):
        patient = self.call("POST", "/patients", {"name": name})["id"]
        wearer = Wearer(self, patient, self.call("POST", "/nodes", {"patient_id": patient}), recording, **options)
        self.wearers[wire.downlink_topic(wearer.name)] = wearer
        return wearer

    def deliver(self, name, payloads):
        for payload in payloads:
            self.ingest.receive(wire.uplink_topic(name), payload)
        while not self.ingest.idle:
            self.ingest.step()
        self.work()

    def work(self):
        while self.worker.step() or self.worker.trainer.step():
            pass
        assert not (self.ingest.outage.reason or self.worker.outage.reason or self.worker.trainer.outage.reason)

    def _publish(self, topic, payload):
        if topic == UPDATES:
            self.updates.receive(topic, payload)
        elif (wearer := self.wearers.get(topic)) and wearer.hearing:
            wearer.node.receive(payload)


class Wearer:
    """A node whose recording ends `age_ms` before now."""

    def __init__(self, bench, patient, enrolment, recording, age_ms=0, clock=True):
        self.bench, self.patient, self.recording = bench, patient, recording
        self.name, self.key = enrolment["id"], bytes.fromhex(enrolment["key"])
        self.start_ms = now_ms() - round(1000 * recording.seconds) - age_ms
        self.unsent, self.sent, self.acknowledged = [], [], set()
        self.hearing, self.played = True, 0
        self._seconds = stretches(recording, round(recording.fs))
        self.boot(1, bodies.Settings(enrolment["stream"]), clock=clock)

    def boot(self, number, settings, saved=b"", clock=True):
        self.node = Node(self.key, number, signal_format(self.recording), settings, self, saved=saved)
        self.node.report(bodies.Status(clock * (self.start_ms + round(1000 * self.played / self.recording.fs)), 3900))

    def put(self, boot, sequence, payload):
        self.unsent.append(payload)

    def acknowledge(self, boot, sequence):
        self.acknowledged.add((boot, sequence))

    def skip(self, seconds):
        self.played += sum(next(self._seconds)[0] for _ in range(seconds))

    def play(self, seconds=None, online=True):
        """With no `seconds`, to the end."""
        until = len(self.recording.mv) if seconds is None else self.played + seconds * self.recording.fs
        while self.played < until:
            count, samples, cause = next(self._seconds)
            if samples is None:
                self.node.gap(count, cause)
            else:
                self.node.feed(array("H", samples), 0, count)
            self.played += count
            if online:
                self.send()
        if seconds is None:
            self.node.flush()
        if online:
            self.send()
        return self

    def send(self):
        while self.unsent:
            payloads, self.unsent = self.unsent, []
            self.sent += payloads
            self.bench.deliver(self.name, payloads)

    def get(self, what="", from_s=None, to_s=None, **query):
        if from_s is not None:
            query |= {"start_ms": self.start_ms + round(1000 * from_s), "end_ms": self.start_ms + round(1000 * to_s)}
        return self.bench.admin.get(f"/patients/{self.patient}{what}", params=query)

    def signal(self, from_s=0, to_s=600, **query):
        return self.get("/signal", from_s, to_s, **query).json()

    def gaps(self):
        found = self.signal()["gaps"]
        return [
            (*(round((gap[end] - self.start_ms) / 1000, 2) for end in ("start_ms", "end_ms")), gap["cause"])
            for gap in found
        ]
