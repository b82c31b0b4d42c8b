"""The paper profile as a patient's setting, from the firmware to the API."""

import numpy as np
import pytest

from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_recordings.synthetic import Event, synthesize


def change(wearer, **settings):
    wearer.bench.call("PATCH", f"/patients/{wearer.patient}", settings)
    wearer.bench.work()


def kinds(wearer, from_s, to_s):
    messages = (wire.unseal(wearer.key, payload) for payload in wearer.sent)
    return {each.kind for each in messages if from_s <= each.first / wearer.recording.fs < to_s} - {wire.STATUS}


def trace(wearer):
    (run,) = wearer.signal()["runs"]
    return np.array(run["uv"]) / 1000


def sending(wearer, at_s):
    return wearer.get("/sending", ms=wearer.start_ms + round(1000 * at_s)).json()


def test_a_switch_while_streaming_loses_nothing_and_a_pause_is_no_gap(bench):
    recording = synthesize(400, [Event("pause", 310, 5)], fs=250)
    wearer = bench.admit(recording).play(150)
    change(wearer, profile="paper", paper_ratio=6)
    assert not wearer.get().json()["framing"]
    wearer.play(183)
    assert wearer.get().json()["framing"]
    change(wearer, paper_ratio=10, paper_decoder="plain")
    wearer.play(31)
    change(wearer, profile="stream")
    wearer.play()

    assert kinds(wearer, 285, 305) == kinds(wearer, 325, 350) == {wire.FRAMES}
    assert kinds(wearer, 370, 400) == {wire.SIGNAL} and not wearer.get().json()["framing"]
    assert wearer.gaps() == [] and len(mv := trace(wearer)) == len(recording.mv)
    assert np.abs(mv - recording.mv)[370 * 250 :].max() <= 0.1
    assert {window["bound_uv"] for window in wearer.signal(291, 329)["windows"]} == {None}
    assert [notice["kind"] for notice in bench.call("GET", "/notices")["items"]] == ["pause"]
    assert len(wearer.signal()["beats_ms"]) == pytest.approx(len(recording.beats), abs=1)
    assert "Windows with no bound on samples" in wearer.get("/report").text

    exact, stream, improved, plain = (
        sending(wearer, at_s) for at_s in (312.5, recording.beats[recording.beats > 135 * 250][0] / 250, 295, 345)
    )
    assert (exact["profile"], exact["beat"], stream["profile"]) == (None, None, "stream")
    assert (len(improved["y_mv"]), len(plain["y_mv"])) == (512 // 6, 512 // 10)
    assert ("improved" in improved["method"], "plain" in plain["method"], "Ψ2" in plain["dictionary_name"]) == (1, 1, 1)
    p = np.zeros(512)
    for start, stop in plain["pulses"]:
        p[start:stop] = 1
    first = round((plain["start_ms"] - wearer.start_ms) / 4)
    assert plain["y_mv"][1] == pytest.approx(np.roll(p, 10) @ recording.mv[first : first + 512], abs=0.01)
    # Around its own beat, the trace is mostly this frame: the sum of its atoms.
    drawn = np.sum([atom["uv"] for atom in plain["atoms"]], axis=0)
    assert np.corrcoef(drawn[226:286], plain["uv"][226:286])[0, 1] > 0.95
    assert 0 < sum(stream["bits"].values()) < 300 < sum(plain["bits"].values()) < plain["message_bits"]
    assert len(stream["pulses"]) == len(stream["y_mv"]) and stream["pulses"][-1][1] == len(stream["uv"])
    assert wearer.get("/sending", ms=wearer.start_ms - 5000).status_code == 404


def test_a_backlog_is_rebuilt_as_it_was_sent_whatever_the_order_and_the_settings_since(bench):
    recording, traces = synthesize(190, fs=250), []
    for backwards in (False, True):
        wearer = bench.admit(recording)
        change(wearer, profile="paper", paper_dictionary="psi3")
        wearer.play(125).play(online=not backwards)
        change(wearer, paper_decoder="plain", paper_ratio=2)
        wearer.unsent.reverse()
        wearer.send()
        traces.append(trace(wearer))
        assert kinds(wearer, 122, 185) == {wire.FRAMES}
    np.testing.assert_array_equal(*traces)


def test_another_dictionary_is_trained_for_and_a_reboot_keeps_the_profile(bench):
    wearer = bench.admit(synthesize(320, fs=250))
    change(wearer, profile="paper", paper_dictionary="psi1")
    wearer.play(145)
    change(wearer, paper_dictionary="psi3")
    wearer.play(150).node.flush()
    wearer.boot(2, bodies.Settings(1), wearer.node.save())
    wearer.hearing = False
    wearer.play()
    for at_s, psi in ((128, "Ψ1"), (285, "Ψ3"), (310, "Ψ3")):
        assert psi in sending(wearer, at_s)["dictionary_name"]


@pytest.mark.parametrize(
    "wrong", [{"profile": "paper", "quality": 0}, {"profile": "other"}, {"paper_ratio": 1}, {"paper_decoder": "x"}]
)
def test_wrong_settings_are_refused(bench, wrong):
    assert bench.admin.post("/patients", json={"name": "A", **wrong}).status_code in (400, 422)
