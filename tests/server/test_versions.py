"""The bound on each sample from set-up to export, and nodes of the first release, which keep none."""

import importlib
import io
import subprocess
import sys
import tarfile

import numpy as np
import pytest
from sqlalchemy import update

from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_server.store import schema
from pulsetrain_server.store.database import now_ms
from tests.runtimes import ROOT
from tests.server import bench as bench_module

FIRST_RELEASE = "82efc8b2e3d167431879b11ee7fbc9979bec43db"
ROUGH = [Event("noise", 0, size=0.01), Event("amplitude", 0, size=3)]


@pytest.fixture
def released_node(tmp_path, monkeypatch):
    """The bench's wearers run the first release's firmware."""
    archive = subprocess.run(["git", "archive", FIRST_RELEASE, "node_firmware"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this checkout has no history back to the first release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(tmp_path, filter="data")
    monkeypatch.syspath_prepend(tmp_path)
    old = importlib.import_module("node_firmware.node")
    monkeypatch.setattr(bench_module, "Node", old.Node)
    monkeypatch.setattr(bench_module, "bodies", old.bodies)
    monkeypatch.setattr(bench_module, "signal_format", lambda each: old.wire.SignalFormat(125_000, 200_000, 0, 11))
    yield
    for name in [name for name in sys.modules if name.partition(".")[0] == "node_firmware"]:
        del sys.modules[name]


def watch(bench):
    with bench.context.db.write() as connection:
        connection.execute(update(schema.streams).values(watched_until_ms=now_ms() + 600_000))


def errors_uv(wearer, from_s, to_s):
    drawn = np.load(io.BytesIO(wearer.get("/export", 0, 3600, format="npy").content))
    span = slice(round(from_s * wearer.recording.fs), round(to_s * wearer.recording.fs))
    return 1000 * np.abs(drawn[span] - wearer.recording.mv[span])


def bounds(wearer, from_s, to_s):
    return {window["bound_uv"] for window in wearer.signal(from_s + 1, to_s - 1)["windows"]}


def test_a_tighter_bound_reaches_the_node_and_each_window_says_its_own(bench):
    wearer = bench.admit(synthesize(260, ROUGH)).play(185)
    assert bench.call("PATCH", f"/patients/{wearer.patient}", {"bound_uv": 41})["bound_uv"] == 40
    assert bench.admin.patch(f"/patients/{wearer.patient}", json={"bound_uv": 102}).status_code == 422
    bench.work()
    assert wearer.play().get().json()["window"]["bound_uv"] == 40
    assert [bounds(wearer, *span) for span in ((0, 120), (130, 180), (190, 260))] == [{0}, {100}, {40}]
    assert errors_uv(wearer, 190, 260).max() <= 40 < errors_uv(wearer, 130, 180).max() <= 100
    assert b"within 40 uV" in wearer.get("/export", 190, 260, format="edf").content


def test_live_messages_share_their_acknowledgements(bench, monkeypatch):
    wearer, heard = bench.admit(synthesize(160)).play(130), []
    receive = wearer.node.receive
    monkeypatch.setattr(wearer.node, "receive", lambda payload: heard.append(payload) or receive(payload))
    before = len(wearer.sent)
    wearer.node.receive(wire.seal(wearer.key, wire.Message(wire.WATCH, 1, 1, 1 << 20, bodies.pack_number(60))))
    wearer.play(29).node.report(bodies.Status())
    wearer.send()
    assert len(wearer.acknowledged) == len(wearer.sent) > before + 12
    assert sum(wire.unseal(wearer.key, each).kind == wire.ACK for each in heard) < (len(wearer.sent) - before) / 2


def test_a_node_of_the_first_release_streams_obeys_and_claims_no_bound(bench, released_node):
    wearer = bench.admit(synthesize(220, [*ROUGH, Event("lead_off", 140, 2)], fs=125)).play(182)
    stretch = {"start_ms": wearer.start_ms + 151_000, "end_ms": wearer.start_ms + 155_000}
    bench.call("POST", f"/patients/{wearer.patient}/refine", stretch)
    bench.call("PATCH", f"/patients/{wearer.patient}", {"quality": 5, "bound_uv": 50, "profile": "paper"})
    watch(bench)
    bench.work()
    patient = wearer.play().get().json()
    assert (patient["dictionary"], patient["window"]["bound_uv"], wearer.gaps()) == (1, None, [(140, 142, "lead-off")])
    assert [bounds(wearer, *span) for span in ((0, 120), (150, 160), (160, 220))] == [{0}, {0}, {None}]
    assert all(0 < window["prdn"] <= 5 for window in wearer.signal(201, 219)["windows"])
    assert errors_uv(wearer, 150, 160).max() < 0.01
    assert {payload[0] >> 4 for payload in wearer.sent} == {1}
    assert any(wire.unseal(wearer.key, payload).flags & wire.LIVE for payload in wearer.sent)
    assert len(wearer.acknowledged) == len(wearer.sent)
