"""Priorities, folding, acknowledging, and what is said when nobody is being watched."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import insert, update

import pulsetrain
from pulsetrain_firmware.protocol import wire
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_server.notifier.loop import remind
from pulsetrain_server.service.notices import PRIORITIES
from pulsetrain_server.store import schema, watch
from pulsetrain_server.store.database import now_ms
from pulsetrain_server.worker import alarm_rules, housekeeping, loop, notices
from tests.server.alarming import FS, Analyst, episode, move_back

CALM = synthesize(40, fs=FS)
LEAD_OFF = {"gap": "lead-off", "window": None}
on_sqlite = pytest.mark.parametrize("lasting_bench", ["sqlite"], indirect=True)


class Watched(Analyst):
    def __init__(self, bench, name="Ann", recording=CALM, seconds=22, **options):
        self.bench, self.wearer = bench, bench.admit(recording, name, **options).play(seconds)
        super().__init__(bench.context.db, self.wearer.patient)

    def notices(self, *fields, **query):
        items = self.bench.call("GET", "/notices", patient_id=self.patient, **query)["items"][::-1]
        return [tuple(notice[field] for field in fields) for notice in items] if fields else items

    def acknowledge(self, note=""):
        for notice in self.notices(open=True):
            self.bench.call("POST", f"/notices/{notice['id']}/acknowledge", {"note": note})

    def seconds(self, ms):
        return round((ms - self.wearer.start_ms) / 1000)


@pytest.fixture
def ann(ward):
    return Watched(ward)


def names(bench, **query):
    return [patient["name"] for patient in bench.call("GET", "/patients", **query)["items"]]


@pytest.mark.parametrize(
    ("found", "priority"),
    [
        (episode("vf", 0, 4), "red"),
        (episode("vt", 0, 2, 160, beats=6), "red"),
        (episode("vt", 0, 12, 105, beats=22), "red"),
        (episode("vt", 0, 1, 190, beats=4), "yellow"),
        (episode("pause", 0, 3.2), "yellow"),
        (episode("pause", 0, 4), "red"),
        (episode("no_beats", 0, 6), "yellow"),
        (episode("no_beats", 0, 10), "red"),
        (episode("rate_high", 0, 60, 156), "yellow"),
        (episode("rate_high", 0, 10, 180), "red"),
        (episode("rate_low", 0, 60, 36), "yellow"),
        (episode("rate_low", 0, 10, 29), "red"),
        (episode("af", 0, 3600), "yellow"),
        (episode("svt", 0, 8, 150, beats=21), "yellow"),
        (episode("svt", 0, 1, 150, beats=3), None),
        (episode("couplet", 0, 0.4, beats=2), None),
        (episode("bigeminy", 0, 30, beats=15), None),
        (episode("unreadable", 0, 600), "technical"),
    ],
)
def test_priorities(found, priority):
    assert PRIORITIES.get(alarm_rules.priority_of(found, FS)) == priority


def test_repeats_fold_alike_in_any_order_and_keep_the_worst(ward):
    pauses = [episode("pause", 100 + 400 * index, 5.5 if index == 9 else 3.2) for index in range(17)]
    others = [episode("pause", 9000, 3), episode("vt", 300, 1, 210, beats=4), episode("vt", 500, 3, 115, beats=7)]
    for seed in range(3):
        patient = Watched(ward)
        patient.reaches(10_000)
        for each in random.Random(seed).sample(pauses + others, 20) + pauses[:2]:
            patient.finds(each)
        assert patient.notices("kind", "count", "value", "priority", "course") == [
            ("pause", 17, 5.5, "red", "ended"),
            ("vt", 2, 115, "yellow", "ended"),
            ("pause", 1, 3, "yellow", "ended"),
        ]
        folded = ward.call("GET", f"/notices/{patient.notices()[0]['id']}")
        assert [patient.seconds(each["start_ms"]) for each in folded["episodes"]] == list(range(100, 6900, 400))
        assert (patient.seconds(folded["worst"]["start_ms"]), folded["total_s"]) == (3700, pytest.approx(56.7))


def test_a_shuffled_backlog_through_two_workers_counts_every_pause(ward, monkeypatch):
    recording = synthesize(300, [Event("pause", 20 + 16 * index, 3.5) for index in range(17)], fs=125)
    patient = Watched(ward, recording=recording, seconds=0, age_ms=3_600_000)
    backlog = patient.wearer.play(online=False).unsent
    monkeypatch.setattr(loop, "BATCH", 2)
    for payload in random.Random(1).sample(backlog, len(backlog)):
        ward.ingest.receive(wire.uplink_topic(patient.wearer.name), payload)
    ward.ingest.step()

    def work(worker):
        while worker.step():
            pass

    with ThreadPoolExecutor() as pool:
        list(pool.map(work, [ward.worker, loop.Worker(patient.db, ward.context.rebuilder, lambda *_: None, 30)]))
    with patient.db.write() as connection:  # what one worker put back for the other need not wait
        connection.execute(update(schema.inbox).values(claimed_until_ms=0))
    ward.work()
    (pauses,) = [notice for notice in patient.notices() if notice["kind"] == "pause"]
    assert (pauses["count"], pauses["course"], pauses["late_ms"] > 3_600_000) == (17, "ended", True)


def test_joining_keeps_what_is_open_and_what_was_said(ann):
    ann.finds(episode("pause", 100, 3))
    ann.acknowledge("asleep")
    ann.finds(episode("pause", 1100, 3), episode("pause", 600, 3))
    ((count, acknowledged, earlier),) = ann.notices("count", "acknowledged_ms", "earlier")
    assert (count, acknowledged, [said["note"] for said in earlier]) == (3, None, ["asleep"])


def test_acknowledging_keeps_colour_and_rank_until_it_is_seen_to_end(ward):
    Watched(ward, "Abe").finds(episode("af", 0, 22, lasting=True))
    zoe = Watched(ward, "Zoe")
    zoe.finds(episode("vf", 12, 10, lasting=True))
    zoe.acknowledge()
    zoe.finds(episode("vf", 12, 30, lasting=True))
    first = ward.call("GET", "/patients")["items"][0]
    assert (first["name"], first["open_notices"]) == ("Zoe", {})
    assert [(each["kind"], each["holding"], each["course"]) for each in first["alarms"]] == [("vf", "red", "ongoing")]
    summary = ward.call("GET", "/alarms")
    assert (summary["open"]["red"], summary["silenced"]["red"], summary["foremost"]["kind"]) == (0, 1, "af")
    zoe.finds(episode("vf", 12, 31))
    zoe.reaches(60)
    zoe.reaches(500, has_rate=False)
    assert (names(ward)[0], zoe.notices("course")) == ("Zoe", [("unknown",)])
    zoe.reaches(510)
    assert (names(ward)[0], zoe.notices("course", "holding")) == ("Abe", [("ended", None)])


@on_sqlite
@pytest.mark.parametrize(
    ("seen", "then", "again"),
    [
        (episode("pause", 30, 3.1), episode("pause", 30, 4.2), "worse"),
        (episode("pause", 30, 4.5), episode("pause", 30, 304), "worse"),
        (episode("pause", 30, 4.5), episode("pause", 30, 5), None),
        (episode("rate_high", 30, 10, 156), episode("rate_high", 30, 60, 242), "worse"),
        (episode("rate_high", 30, 10, 185), episode("rate_high", 30, 60, 210), "worse"),
        (episode("rate_high", 30, 10, 156), episode("rate_high", 30, 900, 160), None),
        (episode("rate_low", 30, 10, 39), episode("rate_low", 30, 60, 33), "worse"),
        (episode("vt", 30, 3, 150, beats=8), episode("vt", 30, 40, 150, beats=101), "worse"),
        (episode("vf", 30, 10), episode("vf", 30, 60), None),
        (episode("vf", 30, 10), episode("vf", 30, 140), "holds"),
        (episode("vf", 30, 10), episode("vf", 90, 5), "repeat"),
        (episode("pause", 30, 3.1), episode("pause", 90, 3.2), None),
    ],
)
def test_what_sounds_again_after_acknowledging(ann, seen, then, again):
    ann.finds(seen)
    ann.acknowledge("seen")
    ann.finds(then)
    (notice,) = ann.notices()
    assert (notice["again"], notice["acknowledged_ms"] is None) == (again, again is not None)
    assert [said["note"] for said in notice["earlier"] or [notice]] == ["seen"]


def test_time_ends_the_silence_of_a_red_that_holds_and_of_a_yellow_that_repeats(ann):
    ann.finds(episode("vf", 30, 10, lasting=True), episode("pause", 5, 5), episode("vt", 10, 1, 150, beats=3))
    ann.finds(episode("rate_high", 11, 30, 200, lasting=True))  # whose rate is back at 72
    ann.acknowledge()
    for seconds, sounding in ((110, []), (11, [("vf", "holds")]), (600, [("vf", "holds")])):
        move_back(ann.db, schema.notices.c.acknowledged_ms, seconds)
        remind(ann.db)
        assert ann.notices("kind", "again", open=True) == sounding
    ann.finds(episode("vt", 500, 1, 150, beats=3))
    assert ("vt", "repeat") in ann.notices("kind", "again", open=True)


@on_sqlite
def test_what_was_not_seen_cannot_be_acknowledged(ann, monkeypatch):
    ann.finds(episode("pause", 30, 3))
    ((number, sounded_ms),) = ann.notices("id", "sounded_ms")
    monkeypatch.setattr(notices, "now_ms", lambda: sounded_ms + 1000)
    ann.finds(episode("pause", 30, 9))
    refused = ann.bench.admin.post(f"/notices/{number}/acknowledge", json={"sounded_ms": sounded_ms})
    assert (refused.status_code, len(ann.notices(open=True))) == (409, 1)


@on_sqlite
@pytest.mark.parametrize("then", ["lead_off", "saturated", "silence"])
def test_fibrillation_is_not_seen_to_end_without_signal(ward, then):
    events = [Event("ventricular_fibrillation", 30, 30), *([] if then == "silence" else [Event(then, 60, 30)])]
    patient = Watched(ward, recording=synthesize(115, events, fs=FS), seconds=58 if then == "silence" else 88)
    patient.wearer.node.flush()
    patient.wearer.send()
    if then == "silence":
        move_back(patient.db, schema.streams.c.seen_ms, 100)
    patient.acknowledge()
    worst = patient.wearer.get().json()["alarms"][0]
    assert (worst["kind"], worst["holding"], worst["course"]) == ("vf", "red", "unknown")
    patient.wearer.play()
    assert set(patient.notices("course")) == {("ended",)}


@on_sqlite
def test_real_fibrillation_stays_red_after_it_is_acknowledged(ward, data):
    recording = pulsetrain.read(data / "ecg/cu01")
    patient = Watched(ward, recording=recording, seconds=210)
    assert "red" not in [priority for (priority,) in patient.notices("priority")]
    patient.wearer.play(20)
    for _ in range(13):
        patient.acknowledge()
        assert patient.wearer.play(20).get().json()["alarms"][0]["holding"] == "red"


def test_a_withdrawn_episode_leaves_no_duplicate_and_does_not_vanish(ann):
    partial, mistaken, unfounded = episode("pause", 102, 4), episode("no_beats", 200, 12), episode("vt", 300, 12, 150)
    ann.finds(partial, mistaken, unfounded)
    (number,) = ann.notices("id")[0]
    ann.finds(episode("pause", 100, 6), episode("vf", 198, 20), instead_of=[partial, mistaken, unfounded])
    assert ann.notices("kind", "count", "withdrawn", "priority", open=True) == [
        ("pause", 1, False, "red"),
        ("vf", 1, False, "red"),
        ("vt", 0, True, "technical"),
    ]
    assert ann.notices("id", "value")[0] == (number, 6)
    ann.finds(unfounded)
    assert ann.notices("kind", "count", "priority")[2:] == [("vt", 1, "red")]
    ann.finds(unseen := episode("af", 400, 60), instead_of=[unseen])
    assert len(ann.notices()) == 3


@on_sqlite
def test_an_older_alarm_is_no_replacement(ann):
    ann.finds(episode("af", 0, 600))
    move_back(ann.db, schema.notices.c.learned_ms, 1)
    ann.finds(run := episode("vt", 300, 1, 150, beats=3))
    ann.finds(instead_of=[run])
    assert ann.notices("kind", "withdrawn", active=True) == [("af", False), ("vt", True)]
    ann.acknowledge()
    assert ann.notices("kind", active=False) == [("vt",)]


def test_withdrawing_the_link_between_episodes_parts_them(ann):
    ann.finds(episode("pause", 100, 3), link := episode("pause", 600, 3), episode("pause", 1100, 3))
    ann.acknowledge()
    ann.finds(instead_of=[link])
    assert ann.notices("count", "acknowledged_by") == [(1, "admin"), (1, "admin")]


def test_lead_off_and_silence_fold_too(ann):
    for first, stop in ((60, 70), (30, 40), (100, 103), (40, 60)):
        with ann.transaction() as where:
            notices.note_lead_off(*where, first * FS, stop * FS)
    for since_s, until_s in ((200, 290), (400, 600)):
        with ann.transaction() as (connection, stream, _):
            stream.seen_ms = stream.started_ms + 1000 * since_s
            notices.begin_silence(connection, stream)
            notices.end_silence(connection, stream, stream.started_ms + 1000 * until_s)
    assert ann.notices("kind", "count", "value", "total_s") == [("lead-off", 2, 40, 43), ("silent", 2, 200, 290)]
    assert not ann.notices(technical=False)


def test_the_ward_without_alarms_is_in_order_of_what_needs_attention(ward):
    ward.call("POST", "/patients", {"name": "a: no node"})
    ward.admit(CALM, "b: waiting")
    for name, vitals in (("c: well", {}), ("d: flagged", {"flagged": True}), ("e: lead-off", None), ("F: offline", {})):
        with Watched(ward, name).transaction() as (_, stream, _):
            stream.vitals |= {"window": stream.vitals["window"] | vitals} if vitals is not None else LEAD_OFF
            stream.seen_ms -= 100_000 * ("offline" in name)
    assert [name[0] for name in names(ward)] == list("eFdcba")


def test_an_ended_patient_leaves_the_ward_once_their_red_alarm_is_seen(ward, ann):
    ward.call("POST", "/patients", {"name": "New"})
    ann.finds(episode("vf", 12, 10, lasting=True))
    move_back(ann.db, schema.streams.c.seen_ms, 100)
    housekeeping.notice_silent_nodes(ann.db, 30)
    lead = ann.wearer.get().json()["lead"]
    ward.call("POST", f"/patients/{ann.patient}/end")
    housekeeping.release_ended(ann.db)
    assert names(ward, ended=False) == ["Ann", "New"]
    assert sorted(ann.notices("kind", "course", "holding")) == [("silent", "ended", None), ("vf", "unknown", None)]
    ann.acknowledge()
    assert (names(ward, ended=False), names(ward)) == (["New"], ["Ann", "New"])
    assert lead and ann.wearer.get().json()["lead"] == lead


@on_sqlite
def test_fibrillation_comes_before_a_run_that_sounded_later(ward, ann):
    ann.finds(episode("vf", 10, 20, lasting=True))
    ann.finds(episode("vt", 4, 6, 200, 20, lasting=True))
    assert ward.call("GET", "/alarms")["foremost"]["kind"] == "vf"


def test_a_clinicians_banner_holds_only_their_patients(ward, ann):
    ann.finds(episode("vf", 12, 10))
    summary = ward.client(ward.accounts.create("locum")).get("/alarms").json()
    assert (summary["foremost"], summary["open"]["red"]) == (None, 0)


@pytest.mark.parametrize("cause", ["worker", "ingest", "backlog"])
def test_the_servers_fault_is_not_blamed_on_a_node(ward, ann, cause):
    with ann.db.write() as connection:
        watch.expect_beats(connection)
    if cause == "backlog":
        ann.wearer.play(online=False)
        ward.ingest.receive(wire.uplink_topic(ann.wearer.name), ann.wearer.unsent[0])
        ward.ingest.step()
        move_back(ann.db, schema.inbox.c.turn_ms, 100)
    move_back(ann.db, schema.heartbeats.c.at_ms, 100, schema.heartbeats.c.part == cause)
    move_back(ann.db, schema.streams.c.seen_ms, 100)

    def said():
        housekeeping.notice_silent_nodes(ann.db, 30)
        unwatched = ward.call("GET", "/alarms")["unwatched"]
        return ann.wearer.get().json()["state"], unwatched and unwatched["cause"], ann.notices("kind")

    assert said() == ("unwatched", cause, [])
    with ann.db.write() as connection:
        watch.beat(connection, watch.PARTS)
    ward.work()
    assert said() == ("training" if cause == "backlog" else "waiting", None, [])
    for column in (schema.heartbeats.c.resumed_ms, schema.streams.c.seen_ms):
        move_back(ann.db, column, 80)
    assert said() == ("offline", None, [("silent",)])


@on_sqlite
def test_a_message_that_keeps_failing_is_one_patients_trouble(ward, ann):
    Watched(ward, "Bea")
    with ann.transaction() as (connection, stream, _):
        stream.seen_ms -= 100_000
        times = {"received_ms": now_ms() - 60_000, "turn_ms": now_ms() - 60_000}
        connection.execute(insert(schema.inbox).values(node_id=stream.node_id, attempts=5, data=b"x", **times))
    assert [patient["state"] for patient in ward.call("GET", "/patients")["items"]] == ["unwatched", "training"]
