"""A bench on which time passes: the server's clock moves with the samples, so that arrival times mean something."""

import time
from types import SimpleNamespace

from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_recordings.synthetic import synthesize
from pulsetrain_server.store import database

FS = 125


class Worn:
    """A node whose front end is `slow` by a share, and whose time server is `wrong_s` off, or absent if None."""

    def __init__(self, bench, monkeypatch, seconds, events=(), slow=0.0, wrong_s=0):
        self.now_ms = float(database.now_ms())
        clock = SimpleNamespace(time_ns=lambda: round(self.now_ms) * 10**6, monotonic=time.monotonic, sleep=time.sleep)
        monkeypatch.setattr(database, "time", clock)
        self.bench, self.slow, self.wrong_s = bench, slow, wrong_s
        self.wearer = bench.admit(synthesize(seconds + 1, events, fs=FS), "A", clock=False)
        self.wearer.unsent.clear()
        self.a, self.name, self.in_range = self.wearer.patient, self.wearer.name, True
        self.report()

    def report(self):
        unix_ms = 0 if self.wrong_s is None else round(self.now_ms + 1000 * self.wrong_s)
        self.wearer.node.report(bodies.Status(unix_ms))
        self._send()

    def play(self, seconds):
        for _ in range(seconds):
            self.now_ms += 1000 / (1 - self.slow)
            self.wearer.play(1, online=False)
            self._send()

    def idle(self, minutes):
        """Time with no ECG, which costs nothing to encode, and a status every five minutes."""
        for _ in range(minutes // 5):
            self.now_ms += 300_000 / (1 - self.slow)
            self.wearer.node.gap(300 * FS, wire.NO_DATA)
            self.report()

    def come_back(self):
        self.in_range = True
        self.wearer.node.flush()
        self.report()

    def restart(self):
        self.wearer.node.flush()
        self.wearer.boot(self.wearer.node.boot + 1, self.wearer.node.settings, self.wearer.node.save(), clock=False)
        self.report()

    def move(self, name="B"):
        patient = self.bench.call("POST", "/patients", {"name": name})["id"]
        self.bench.call("PATCH", f"/nodes/{self.name}", {"patient_id": patient})
        return patient

    def runs(self, patient, from_ms):
        """Of the two hours from a moment."""
        query = {"start_ms": round(from_ms), "end_ms": round(from_ms) + 7_200_000, "resolution_ms": 20}
        return self.bench.call("GET", f"/patients/{patient}/signal", **query)["runs"]

    def seconds_of(self, patient, near_ms):
        """Of samples, at the nominal rate."""
        span = {"start_ms": round(near_ms) - 400_000, "end_ms": round(near_ms) + 200_000}
        return sum(len(run["uv"]) for run in self.bench.call("GET", f"/patients/{patient}/signal", **span)["runs"]) / FS

    def pauses(self):
        found = self.bench.call("GET", "/notices")["items"][::-1]
        return [(notice["patient_id"], notice["start_ms"]) for notice in found if notice["kind"] == "pause"]

    def held(self, **query):
        return self.bench.call("GET", "/held", **query)["items"]

    def _send(self):
        if self.in_range:
            self.wearer.send()
