"""What nodes send ends up in the record once, in whatever order it comes."""

import io
import random
from dataclasses import replace

import numpy as np
import pytest
from sqlalchemy import func, select

import pulsetrain
from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_recordings.recording import Gap
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_server.store import queues, schema
from pulsetrain_server.store.database import now_ms
from pulsetrain_server.worker import housekeeping, loop


def exported(wearer):
    return np.load(io.BytesIO(wearer.get("/export", 0, 3600, format="npy").content))


def everything(bench):
    with bench.context.db.read() as connection:
        tables = [table for table in schema.metadata.sorted_tables if table.name not in ("audit_log", "credentials")]
        return {table.name: sorted(map(repr, connection.execute(select(table)))) for table in tables}


def notices(bench):
    return bench.call("GET", "/notices")["items"][::-1]


def test_training_then_compression_with_every_window_scored(bench):
    wearer = bench.admit(synthesize(200))
    assert wearer.get().json()["state"] == "waiting"
    assert wearer.play(60).get().json()["state"] == "training"
    patient = wearer.play().get().json()
    assert (patient["state"], patient["dictionary"], patient["battery_mv"]) == ("live", 1, 3900)
    assert patient["heart_rate"] == pytest.approx(72, abs=2)
    true = pulsetrain.score(wearer.recording, pulsetrain.Recording(exported(wearer), 360)).windows
    told = wearer.signal()["windows"]
    assert [window["exact"] for window in told] == [True] * 12 + [False] * 8
    assert [window["prdn"] for window in told] == pytest.approx([window.prdn for window in true], abs=0.5)
    assert len(wearer.acknowledged) == len(wearer.sent)


def test_reordering_duplicates_and_a_late_backlog_are_harmless(bench):
    recording = synthesize(300, [Event("lead_off", 200, 12)])
    orderly, shuffled = (bench.admit(recording).play(130).play(online=False) for _ in range(2))
    orderly.send()
    late = shuffled.unsent.pop(0)
    payloads = 2 * shuffled.unsent + shuffled.sent
    random.Random(1).shuffle(payloads)
    bench.deliver(shuffled.name, payloads)
    assert shuffled.gaps() == [(120, 150, "not received"), (200, 212, "lead-off")]
    bench.deliver(shuffled.name, [late])
    assert shuffled.gaps() == orderly.gaps() == [(200, 212, "lead-off")]
    np.testing.assert_array_equal(exported(shuffled), exported(orderly))
    assert [w["prdn"] for w in shuffled.signal()["windows"]] == [w["prdn"] for w in orderly.signal()["windows"]]


def test_forged_altered_and_replayed_messages_change_nothing(bench):
    wearer, other = (bench.admit(synthesize(40)).play(25) for _ in range(2))
    fresh = wearer.play(online=False).unsent[0]
    before, acknowledged = everything(bench), set(wearer.acknowledged)
    altered = [fresh[:at] + bytes([fresh[at] ^ 1]) + fresh[at + 1 :] for at in range(0, len(fresh), 37)]
    command = wire.seal(wearer.key, wire.Message(wire.TRAIN, 1, 1, 99, b"\1"))
    bench.deliver(wearer.name, [*wearer.sent, *altered, *other.sent, command, b"", bytes(20_000)])
    bench.deliver(other.name, [fresh])
    bench.deliver("nobody", [fresh])
    assert (everything(bench), wearer.acknowledged) == (before, acknowledged)


def test_a_revoked_key_stops_working_at_once(bench):
    wearer = bench.admit(synthesize(40)).play(15)
    bench.call("DELETE", f"/nodes/{wearer.name}")
    assert len(exported(wearer.play())) == 3600
    assert len(wearer.acknowledged) == 2


def test_a_message_that_does_not_decode_is_kept_as_a_gap(bench):
    wearer = bench.admit(synthesize(30)).play(online=False)
    broken = wire.unseal(wearer.key, wearer.unsent[2])
    broken.body = broken.body[:50]
    wearer.unsent[2] = wire.seal(wearer.key, broken)
    wearer.send()
    assert wearer.gaps() == [(10, 20, "undecodable")]


def test_one_failing_message_stalls_no_other_and_is_not_dropped(bench, monkeypatch):
    sick, well = (bench.admit(synthesize(20)).play(online=False) for _ in range(2))
    record = loop.record
    monkeypatch.setattr(loop, "record", lambda *given: 1 / 0 if given[2].name == sick.name else record(*given))
    for payload in sick.unsent:
        bench.ingest.receive(wire.uplink_topic(sick.name), payload)
    well.send()
    assert len(exported(well)) == 7200
    monkeypatch.setattr(loop, "record", record)
    monkeypatch.setattr(queues, "now_ms", lambda: now_ms() + 60_000)
    bench.work()
    assert len(exported(sick)) == 7200


def test_a_restart_is_a_gap_and_keeps_the_dictionary(bench):
    wearer = bench.admit(synthesize(200)).play(155)
    wearer.skip(5)
    wearer.boot(2, wearer.node.settings, wearer.node.save())
    assert wearer.play().gaps() == [(150, 160, "node restarted")]
    assert wire.unseal(wearer.key, wearer.sent[-1]).dictionary == 1
    mv = exported(wearer)
    assert np.flatnonzero(np.isnan(mv))[[0, -1]].tolist() == [150 * 360, 160 * 360 - 1]
    assert pulsetrain.score(wearer.recording, pulsetrain.Recording(mv, 360)).prdn < 9
    assert not notices(bench)


def test_a_late_time_sync_and_drift_move_the_whole_boot(bench):
    wearer = bench.admit(synthesize(400), age_ms=3_600_000, clock=False).play(100)
    assert not bench.call("GET", f"/patients/{wearer.patient}/signal", start_ms=now_ms() - 60_000, end_ms=now_ms())[
        "runs"
    ][0]["synced"]
    wearer.node.report(bodies.Status(wearer.start_ms + 100_000))
    wearer.play(200).node.report(bodies.Status(wearer.start_ms + 302_000))
    runs = wearer.play().signal()["runs"]
    assert [(run["start_ms"] - wearer.start_ms, round(run["fs"], 2)) for run in runs] == [
        (0, 360),
        (100_000, 356.44),
        (302_000, 360),
    ]


def test_quality_retraining_and_full_fidelity_reach_the_node(bench):
    wearer = bench.admit(synthesize(420)).play(182)
    stretch = {"start_ms": wearer.start_ms + 163_000, "end_ms": wearer.start_ms + 167_000}
    bench.call("POST", f"/patients/{wearer.patient}/refine", stretch)
    too_old = {name: ms - 60_000 for name, ms in stretch.items()}
    assert bench.admin.post(f"/patients/{wearer.patient}/refine", json=too_old).status_code == 409
    bench.call("PATCH", f"/patients/{wearer.patient}", {"quality": 3})
    bench.work()
    wearer.play(60)
    np.testing.assert_allclose(
        exported(wearer)[160 * 360 : 170 * 360], wearer.recording.mv[160 * 360 : 170 * 360], atol=1e-6
    )
    assert [window["exact"] for window in wearer.signal(150, 180)["windows"]] == [False, True, False]
    assert all(1 < window["prdn"] <= 3 for window in wearer.signal(190, 240)["windows"])
    early = exported(wearer)
    bench.call("POST", f"/patients/{wearer.patient}/retrain")
    bench.work()
    assert wearer.play().get().json()["dictionary"] == 2
    np.testing.assert_array_equal(exported(wearer)[: len(early)], early)


def test_a_lost_command_is_sent_again(bench, monkeypatch):
    wearer = bench.admit(synthesize(220))
    wearer.hearing = False
    wearer.play(125).hearing = True
    monkeypatch.setattr("pulsetrain_server.worker.batch.now_ms", lambda: now_ms() + 30_000)
    assert wire.unseal(wearer.key, wearer.play().sent[-1]).dictionary == 1


def test_nothing_crosses_over_when_a_node_is_moved(bench):
    wearer = bench.admit(synthesize(260), age_ms=-100_000)  # so the move falls at about 160 s
    wearer.play(150)
    first, second = wearer.patient, bench.call("POST", "/patients", {"name": "Next"})["id"]
    wearer.hearing = False
    bench.call("PATCH", f"/nodes/{wearer.name}", {"patient_id": second})
    moved_s = (now_ms() - wearer.start_ms) / 1000
    wearer.play(35).hearing = True
    wearer.node.report(bodies.Status())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pulsetrain_server.worker.batch.now_ms", lambda: now_ms() + 30_000)
        wearer.send()
    assert len(exported(wearer)) / 360 == pytest.approx(moved_s, abs=0.5)
    wearer.boot(2, wearer.node.settings, wearer.node.save())
    last = wire.unseal(wearer.key, wearer.play().sent[-1])
    assert (last.stream, last.dictionary, bool(last.flags & wire.TRAINING)) == (2, 0, True)
    assert wearer.get().json()["state"] == "ended"
    wearer.patient = second
    assert (len(exported(wearer)), first) == (75 * 360, second - 1)


@pytest.mark.parametrize(
    ("event", "kind", "value"),
    [
        (Event("pause", 40, 4), "pause", 5),
        (Event("rate", 40, 30, 170), "rate-high", 170),
        (Event("rate", 40, 30, 33), "rate-low", 33),
        (Event("ventricular_fibrillation", 40, 20), "vf", 20),
        (Event("lead_off", 40, 8), "lead-off", 8),
        (Event("saturated", 40, 8), "unreadable", 8),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_notices(bench, event, kind, value):
    wearer = bench.admit(synthesize(90, [event])).play()
    found = {notice["kind"]: notice for notice in notices(bench)}
    sudden = {"svt"} if kind == "rate-high" else set()
    assert found.keys() == {kind} | sudden  # above all, a gap is no pause
    assert found[kind]["value"] == pytest.approx(value, rel=0.15)
    assert (found[kind]["start_ms"] - wearer.start_ms) / 1000 == pytest.approx(40, abs=4)


def test_a_silent_node(bench, monkeypatch):
    wearer = bench.admit(synthesize(40)).play(15)
    housekeeping.notice_silent_nodes(bench.context.db, 30)
    assert not notices(bench)
    with monkeypatch.context() as patch:
        for module in ("worker.housekeeping", "service.presence"):
            patch.setattr(f"pulsetrain_server.{module}.now_ms", lambda: now_ms() + 80_000)
        for _ in range(2):
            housekeeping.notice_silent_nodes(bench.context.db, 30)
        assert (wearer.get().json()["state"], wearer.get().json()["heart_rate"]) == ("offline", None)
    assert [(notice["kind"], notice["value"]) for notice in notices(bench)] == [("silent", None)]
    wearer.play()
    assert notices(bench)[0]["value"] is not None


def test_zooming_out_keeps_peaks(bench):
    recording = synthesize(300, [Event("rate", 200, 25, 140)])
    recording.mv[250 * 360] = 6
    wearer = bench.admit(recording).play()
    (point,) = wearer.get("/trend", 0, 3600, step_ms=3_600_000).json()
    assert (point["signal_s"], point["beats"]) == (300, len(wearer.signal()["beats_ms"]))
    assert (point["rate_max"], point["high_mv"]) == pytest.approx((140, 6), rel=0.03)
    (run,) = wearer.signal(resolution_ms=1000)["runs"]
    assert (len(run["uv"]), max(run["uv"])) == (600, pytest.approx(6000, rel=0.03))


def test_retention_and_erasing(bench):
    kept, erased = (
        bench.admit(synthesize(700, [Event("pause", 40, 4)], fs=125), name).play() for name in ("K", "Erasmus")
    )
    before = exported(kept)
    housekeeping.remove_older_than(bench.context.db, kept.start_ms + 400_000)
    bench.deliver(kept.name, kept.sent)
    np.testing.assert_array_equal(exported(kept), before[300 * 125 :])
    assert not notices(bench)
    for wearer in (kept, erased):
        bench.call("DELETE", f"/patients/{wearer.patient}")
    bench.deliver(erased.name, erased.sent)
    with bench.context.db.read() as connection:
        for table in (schema.messages, schema.dictionaries, schema.window_blocks, schema.inbox):
            assert not connection.scalar(select(func.count()).select_from(table))
    assert not any(b"Erasmus" in file.read_bytes() for file in bench.context.settings.data_dir.glob("*.db*"))


def test_holes_are_gaps_in_any_order_and_stay_so_when_refined(bench):
    recording = synthesize(60, [Event("pause", 27, 4)], fs=250)
    holes = [Gap(first, 6, "sampler overrun") for first in (2497, 7200, 14_000)]
    for first, count, _ in holes:
        recording.mv[first : first + count] = np.nan
    orderly, reversed_ = (bench.admit(replace(recording, gaps=tuple(holes))).play(online=False) for _ in range(2))
    reversed_.unsent.reverse()
    for wearer in (orderly, reversed_):
        wearer.send()
        refine = wire.Message(wire.REFINE, 1, 1, 999, bodies.pack_refine(0, 15_000, wire.LOSSLESS))
        assert wearer.node.receive(wire.seal(wearer.key, refine))
        wearer.send()
        assert wearer.gaps() == [
            (9.99, 10.01, "sampler overrun"),
            (28.8, 28.82, "sampler overrun"),
            (56, 56.02, "sampler overrun"),
        ]
        np.testing.assert_allclose(exported(wearer), recording.mv, atol=1e-6)
    assert [notice["kind"] for notice in notices(bench) if notice["patient_id"] == orderly.patient] == ["pause"]


def test_a_resting_node_is_not_live_and_is_silent_only_once_it_misses_its_batch(bench):
    wearer = bench.admit(synthesize(140, fs=250)).play()
    wearer.node.report(bodies.Status(batch_s=300))
    wearer.send()
    for age_s, state, raised in ((370, "live", []), (380, "offline", ["silent"])):
        with bench.context.db.write() as connection:
            connection.execute(schema.streams.update().values(seen_ms=now_ms() - 1000 * age_s))
        housekeeping.notice_silent_nodes(bench.context.db, 30)
        patient = wearer.get().json()
        assert (patient["state"], patient["resting"], patient["refinable_from_ms"]) == (state, state == "live", None)
        assert [notice["kind"] for notice in notices(bench)] == raised
