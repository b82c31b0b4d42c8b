"""A press of the wearer's button, from the node to the record."""

from contextlib import closing

import pytest
from sqlalchemy import select

from pulsetrain_firmware.protocol import wire
from pulsetrain_recordings.synthetic import synthesize
from pulsetrain_server.runner import temporary_server
from pulsetrain_server.store.schema import symptoms
from pulsetrain_server.worker import retention
from pulsetrain_sim import playback
from pulsetrain_sim.api_client import ApiClient
from pulsetrain_sim.capture import Capture
from pulsetrain_sim.node.feeding import signal_format
from pulsetrain_sim.node.process import NodeProcess, Playing


def marked_s(bench):
    with bench.context.db.read() as connection:
        return [sample / 125 for sample in connection.scalars(select(symptoms.c.sample).order_by(symptoms.c.sample))]


def test_presses_are_kept_once_in_any_order_and_go_with_their_ecg(bench):
    wearer = bench.admit(synthesize(330, fs=125))
    for seconds in (5, 9, 1, 295):
        wearer.play(seconds, online=False).node.mark_symptom()
    wearer.play(online=False).unsent.reverse()
    wearer.send()
    bench.deliver(wearer.name, wearer.sent)
    assert (marked_s(bench), wearer.gaps(), len(wearer.acknowledged)) == ([5, 15, 310], [], len(wearer.sent))
    retention.remove_older_than(bench.context.db, wearer.start_ms + 305_000)
    bench.deliver(wearer.name, wearer.sent)
    assert marked_s(bench) == [310]
    bench.call("DELETE", f"/patients/{wearer.patient}")
    assert marked_s(bench) == []


def test_a_simulated_node_presses_on_time_and_its_capture_decodes(tmp_path):
    recording = synthesize(30, fs=125)
    with temporary_server() as server, closing(ApiClient(server.url, server.token)) as client:
        playing = Playing(presses_s=(21.5, 4))
        with NodeProcess(client.admit("Test", wire.DEFAULT_QUALITY), recording, tmp_path, playing) as node:
            node.wait()
    pressed = [message.first / 125 for message in map(wire.unpack, node.messages) if message.kind == wire.SYMPTOM]
    assert pressed == pytest.approx([4, 21.5], abs=0.25)
    Capture(signal_format(recording), len(recording.mv), node.messages).save(tmp_path / "capture")
    assert playback.rebuild(Capture.load(tmp_path / "capture")).mv == pytest.approx(recording.mv, abs=1e-4)
