"""The rhythm analysis in the worker: the same as offline, in whatever order messages come."""

import io
import random
import zipfile

import edfio
import numpy as np
import pytest
import wfdb

import pulsetrain
from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_reconstructor.dictionary import Dictionary
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_server.store.schema import dictionaries, tracks
from pulsetrain_server.worker import rhythm
from pulsetrain_sim.capture import Capture

EVENTS = [
    Event("ectopic", 20, 30, 0.1),
    Event("pause", 146, 7),
    Event("ventricular_tachycardia", 176, 6),
    Event("lead_off", 200, 9),
    Event("atrial_fibrillation", 220, 70),
    Event("ventricular_fibrillation", 320, 20),
]


@pytest.fixture
def wearer(bench):
    """Trained, and with the rest of its messages still to send."""
    return bench.admit(synthesize(370, EVENTS, fs=250)).play(135).play(online=False)


def offline(wearer):
    with wearer.bench.context.db.read() as connection:
        stored = [Dictionary.from_bytes(row.data) for row in connection.execute(dictionaries.select())]
    messages = sorted(
        (sealed[: -wire.TAG_BYTES] for sealed in wearer.sent), key=lambda data: wire.unpack(data).sequence
    )
    capture = Capture(wearer.node.signal, len(wearer.recording.mv), messages, {each.number: each for each in stored})
    return pulsetrain.rhythm(capture)


def assert_as_offline(wearer):
    expected, found, beats = offline(wearer), wearer.get("/rhythm", 0, 400).json(), wearer.get("/beats", 0, 400).json()

    def seconds(ms):
        return pytest.approx((ms - wearer.start_ms) / 1000, abs=0.002)

    assert [each.kind for each in expected.episodes if each.kind != "rate_high"] == ["pause", "vt", "af", "vf"]
    assert expected.episodes == [
        (each["kind"], seconds(each["start_ms"]), seconds(each["end_ms"]), each["value"], each["beats"])
        for each in found["episodes"]
    ]
    assert [beat[:2] for beat in expected.beats] == list(
        zip(map(seconds, beats["times_ms"]), beats["labels"], strict=True)
    )
    assert found["summary"]["analysable_s"] == pytest.approx(expected.summary.analysable_s) == pytest.approx(361)
    assert found["waiting_s"] == 0


@pytest.mark.parametrize("order", ["sent", "reversed", "shuffled"])
def test_the_order_of_arrival_changes_nothing(wearer, order, monkeypatch):
    monkeypatch.setattr(rhythm, "_STRIDE_S", 47)
    wearer.hearing, waiting, wearer.unsent = False, wearer.unsent, []
    if order != "sent":
        waiting = waiting[::-1] if order == "reversed" else random.Random(0).sample(waiting, len(waiting))
    for payload in waiting:
        wearer.unsent.append(payload)
        wearer.send()
    assert_as_offline(wearer)
    told = [notice for notice in wearer.bench.call("GET", "/notices")["items"] if notice["count"]]
    assert sorted({notice["kind"] for notice in told} - {"rate-high"}) == ["af", "lead-off", "pause", "vf", "vt"]
    with wearer.bench.context.db.read() as connection:
        assert len(connection.execute(tracks.select()).all()) == 1


@pytest.mark.parametrize("settings", ["sqlite"], indirect=True)
def test_samples_that_come_after_they_were_given_up_are_analysed(wearer):
    wearer.hearing = False
    late = next(
        sealed for sealed in wearer.unsent if (m := wire.unseal(wearer.key, sealed)).first + m.count > 178 * 250
    )
    message = wire.unseal(wearer.key, late)
    lost = wire.Message(
        wire.GAP, message.stream, 1, 10_000, bodies.pack_number(wire.NO_DATA), message.first, message.count
    )
    lost.signal = wearer.node.signal
    wearer.unsent[wearer.unsent.index(late)] = wire.seal(wearer.key, lost)
    wearer.send()
    assert wearer.get("/rhythm", 0, 400).json()["summary"]["analysable_s"] < 361
    wearer.sent.remove(wire.seal(wearer.key, lost))
    wearer.unsent.append(late)
    wearer.send()
    assert_as_offline(wearer)


@pytest.mark.parametrize("settings", ["sqlite"], indirect=True)
def test_no_view_or_export_counts_beats_in_fibrillation(wearer, tmp_path):
    wearer.send()
    signal = wearer.signal(322, 338)
    assert (signal["beats_ms"], [episode["kind"] for episode in signal["episodes"]]) == ([], ["vf"])
    (point,) = wearer.get("/trend", 329, 339, step_ms=10_000).json()
    assert (point["beats"], point["rate_mean"]) == (0, None)
    assert wearer.signal(176.5, 181)["beat_labels"].count("V") >= 10

    zipfile.ZipFile(io.BytesIO(wearer.get("/export", 100, 370, format="wfdb").content)).extractall(tmp_path)
    notes = wfdb.rdann(str(next(tmp_path.glob("*.atr")).with_suffix("")), "atr")
    times, symbols = 100 + notes.sample / 250, np.array(notes.symbol)
    rhythms = {notes.aux_note[at]: times[at] for at in np.flatnonzero(symbols == "+")}
    assert [rhythms[name] for name in ("(ASYS", "(VT", "(AFIB", "(VF")] == pytest.approx([146, 176, 220, 320], abs=6)
    assert set(symbols[(times > 176.7) & (times < 181)]) == {"V"}
    assert not ((times > 322) & (times < 338)).any()

    texts = [each.text for each in edfio.read_edf(wearer.get("/export", 100, 370, format="edf").content).annotations]
    assert {"episode: vf", "episode: af", "episode: pause"} <= set(texts)
    assert texts.count("beat: V") == (symbols == "V").sum()
