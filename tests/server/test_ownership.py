"""ECG whose patient is in doubt is kept under nobody, until a person decides."""

import io

import numpy as np
import pytest
from pytest import approx
from sqlalchemy import func, select

from pulsetrain_recordings.synthetic import Event
from pulsetrain_server.store import schema
from pulsetrain_server.store.backup import back_up, restore
from tests.server.timed import FS, Worn

on_sqlite = pytest.mark.parametrize("settings", ["sqlite"], indirect=True)


def decide(bench, held, patient, **more):
    body = {"first": held["first"], "stop": held["stop"]} | more
    if patient is None:
        return bench.admin.post(f"/held/{held['id']}/discard", json=body)
    return bench.admin.post(f"/held/{held['id']}/give", json=body | {"patient_id": patient})


def moved_out_of_range(bench, monkeypatch, idle_minutes=0, **clocks):
    """A wears it for 60 s and pauses at 30; it is moved; B wears it for 60 s and pauses at 30."""
    worn = Worn(bench, monkeypatch, 140, [Event("pause", 30, 4), Event("pause", 90, 4)], **clocks)
    worn.idle(idle_minutes)
    worn.began_ms = worn.now_ms
    worn.play(20)
    worn.in_range = False
    worn.play(40)
    worn.b = worn.move()
    worn.play(60)
    return worn


@on_sqlite
@pytest.mark.parametrize(
    ("slow", "wrong_s"), [(0, 0), (0.015, None), (-0.015, None), (0, -300), (0, 300), (0.019, -86_400)]
)
def test_no_clock_puts_the_next_patient_in_the_last_ones_record(bench, monkeypatch, slow, wrong_s):
    worn = moved_out_of_range(bench, monkeypatch, 180, slow=slow, wrong_s=wrong_s)
    worn.come_back()
    assert 58 < worn.seconds_of(worn.a, worn.began_ms) <= 60.01
    assert worn.pauses() == [(worn.a, approx(worn.began_ms + 30_000, abs=4000))]
    span = {"start_ms": round(worn.began_ms) - 60_000, "end_ms": round(worn.now_ms)}
    assert (
        sum(point["signal_s"] for point in bench.call("GET", f"/patients/{worn.a}/trend", step_ms=10**6, **span)) < 61
    )
    (held,) = worn.held()
    assert (held["signal_s"], held["reason"], held["findings"]) == (approx(61, abs=2), "moved", ["pause"])


def test_a_person_gives_held_ecg_to_its_patient(bench, monkeypatch):
    worn = moved_out_of_range(bench, monkeypatch)
    late = worn.wearer.unsent.pop(-1)
    worn.come_back()
    (held,) = worn.held()
    shown = bench.call("GET", f"/held/{held['id']}/signal", start_ms=int(held["start_ms"]), end_ms=int(held["end_ms"]))
    assert sum(len(run["uv"]) for run in shown["runs"]) == approx(held["signal_s"] * FS, abs=FS)
    assert decide(bench, held, worn.a, stop=60 * FS).is_success  # the moment in doubt before the move
    assert decide(bench, held, worn.b).status_code == 409  # no longer what the person saw
    assert decide(bench, *worn.held(), worn.b).is_success
    bench.deliver(worn.name, [late, *worn.wearer.sent])
    assert [worn.seconds_of(patient, worn.began_ms) for patient in (worn.a, worn.b)] == approx([60, 60], abs=0.01)
    assert worn.pauses() == [
        (worn.a, approx(worn.began_ms + 30_000, abs=1500)),
        (worn.b, approx(worn.began_ms + 90_000, abs=1500)),
    ]
    assert not worn.held(shortest_s=0)
    log = {(entry["action"], entry["patient_id"]) for entry in bench.call("GET", "/audit")["items"]}
    assert {("viewed held ECG", None), ("gave held ECG", worn.a), ("gave held ECG", worn.b)} <= log
    bench.call("DELETE", f"/patients/{worn.a}")
    assert worn.seconds_of(worn.b, worn.began_ms) == approx(60, abs=0.01)


def test_given_ecg_is_dated_by_readings_that_come_later(bench, monkeypatch):
    worn = Worn(bench, monkeypatch, 70, [Event("pause", 30, 4)], slow=0.019, wrong_s=None)
    worn.in_range = False
    worn.idle(60)
    began_ms, worn.wrong_s, b = worn.now_ms, 0, worn.move()
    worn.play(65)
    worn.report()
    reading = worn.wearer.unsent.pop()
    worn.wearer.node.flush()
    worn.now_ms += 40_000  # a slow link
    worn.wearer.send()
    assert decide(bench, *worn.held(), b).is_success
    bench.work()
    bench.deliver(worn.name, [reading])
    assert worn.pauses() == [(b, approx(began_ms + 30_600, abs=1500))]
    assert bench.call("GET", f"/patients/{b}")["last_ms"] == approx(began_ms + 65_000 / 0.981, abs=100)
    assert all(run["synced"] for run in worn.runs(b, began_ms))


@on_sqlite
def test_someone_is_told_but_under_no_name(bench, monkeypatch):
    worn = moved_out_of_range(bench, monkeypatch)
    bench.call("POST", "/recipients", {"name": "Desk", "url": "json://127.0.0.1:9", "red": False, "technical": True})

    def waiting():
        with bench.context.db.read() as connection:
            return set(connection.scalars(select(schema.deliveries.c.subject).filter_by(notice_id=None)))

    worn.come_back()
    nurse = bench.client(bench.accounts.create("nurse"))
    assert (nurse.get("/alarms").json()["held"], waiting()) == ({"count": 1, "red": True}, {"held", "held red"})
    (held,) = worn.held()
    for path in ("", f"/{held['id']}/signal?start_ms=0&end_ms=1"):
        assert nurse.get(f"/held{path}").status_code == 403
    for action in ("give", "discard"):
        assert nurse.post(f"/held/{held['id']}/{action}", json={}).status_code == 403
    assert decide(bench, held, worn.b).is_success
    assert (nurse.get("/alarms").json()["held"], waiting()) == (None, set())


@on_sqlite
def test_every_reader_stops_at_the_cut(bench, monkeypatch):
    worn = Worn(bench, monkeypatch, 100, [Event("pause", 46, 30), Event("amplitude", 76, size=4)])
    began_ms, worn.in_range = worn.now_ms, False
    worn.play(55)
    worn.move()
    worn.play(40)
    worn.come_back()
    cut_ms = worn.wearer.get().json()["last_ms"]
    assert cut_ms == approx(began_ms + 54_500, abs=500)
    span = {"start_ms": round(began_ms), "end_ms": round(worn.now_ms)}
    (notice,) = bench.call("GET", "/notices")["items"]
    (episode,) = worn.wearer.get("/rhythm", **span).json()["episodes"]
    for pause in (notice, episode):
        assert (pause["end_ms"], pause["value"]) == (approx(cut_ms, abs=1), approx(8.5, abs=1.5))
    assert max(window["end_ms"] for window in worn.wearer.get("/signal", **span).json()["windows"]) < cut_ms
    assert [point["signal_s"] for point in worn.wearer.get("/trend", step_ms=10**6, **span).json()] == [50]
    exported = np.load(io.BytesIO(worn.wearer.get("/export", format="npy", **span).content))
    assert len(exported) == approx((cut_ms - began_ms) * FS / 1000, abs=1)


@on_sqlite
def test_discarded_ecg_is_gone_and_stays_so(bench, monkeypatch):
    worn = moved_out_of_range(bench, monkeypatch)
    worn.come_back()
    assert decide(bench, *worn.held(), None).is_success
    bench.deliver(worn.name, worn.wearer.sent)
    with bench.context.db.read() as connection:
        assert connection.scalar(select(func.max(schema.messages.c.first))) < 60 * FS
    assert not worn.held(shortest_s=0)
    assert 58 < worn.seconds_of(worn.a, worn.began_ms) <= 60
    assert "discarded held ECG" in {entry["action"] for entry in bench.call("GET", "/audit")["items"]}


@on_sqlite
def test_a_boot_that_nobody_heard_is_placed_by_the_next_and_its_notice_follows(bench, monkeypatch):
    worn = Worn(bench, monkeypatch, 140, [Event("pause", 40, 4)], wrong_s=None)
    began_ms = worn.now_ms
    worn.play(10)
    worn.in_range = False
    worn.restart()
    worn.play(50)
    worn.restart()
    worn.play(20)
    worn.move()
    worn.play(55)
    worn.wearer.send()  # oldest first
    worn.come_back()
    assert 78 < worn.seconds_of(worn.a, began_ms) <= 80
    assert worn.pauses() == [(worn.a, approx(began_ms + 40_000, abs=3000))]


@on_sqlite
def test_an_ordinary_move_asks_nobody_anything(bench, monkeypatch):
    worn = Worn(bench, monkeypatch, 60)
    worn.play(35)
    b = worn.move()
    bench.work()
    worn.play(1)
    worn.restart()
    worn.play(20)
    assert (worn.held(), worn.wearer.node.stream) == ([], 2)
    assert [worn.seconds_of(patient, worn.now_ms) for patient in (worn.a, b)] == approx([35, 10], abs=0.1)


def restored_after(change, bench, monkeypatch, tmp_path, lost):
    """With `lost`, the restore finds nothing to learn from in the database that it replaces."""
    worn = Worn(bench, monkeypatch, 300, [Event("pause", 240, 4)])
    worn.play(25)
    back_up(bench.context.settings, file := tmp_path / "backup")
    change(worn)
    if lost:
        with bench.context.db.write() as connection:
            connection.execute(schema.nodes.delete())
    restore(bench.context.settings, file, replace=True)
    return worn


def test_a_node_on_a_stream_that_a_restore_forgot_is_kept_apart(bench, monkeypatch, tmp_path):
    def move_and_train(worn):
        worn.move()
        bench.work()
        worn.restart()
        worn.play(135)

    worn = restored_after(move_and_train, bench, monkeypatch, tmp_path, lost=True)
    worn.play(130)
    assert (worn.wearer.node.settings.stream, worn.pauses()) == (2, [])
    assert (worn.wearer.get().json()["state"], worn.seconds_of(worn.a, worn.now_ms)) == ("ended", 20)
    assert bench.call("GET", f"/nodes/{worn.name}")["wearer_unknown"]
    (held,) = worn.held()
    assert (held["reason"], held["recording"], held["findings"]) == ("unknown", True, ["pause"])

    b = bench.call("POST", "/patients", {"name": "B"})["id"]
    assert decide(bench, held, b).is_success
    worn.play(10)
    assert bench.call("GET", f"/patients/{b}")["node"] == worn.name
    assert worn.pauses() == [(b, approx(worn.now_ms - 59_000, abs=1500))]
    assert (worn.held(), worn.wearer.node.settings.stream) == ([], 2)


@on_sqlite
def test_a_node_that_was_freed_since_the_backup_is_not_put_back_on_its_patient(bench, monkeypatch, tmp_path):
    def end(worn):
        bench.call("POST", f"/patients/{worn.a}/end")
        bench.work()
        worn.restart()

    worn = restored_after(end, bench, monkeypatch, tmp_path, lost=True)
    worn.report()
    worn.restart()
    worn.play(25)
    assert (worn.wearer.get().json()["state"], worn.seconds_of(worn.a, worn.now_ms)) == ("ended", 20)
    assert decide(bench, *worn.held(), None).is_success
    bench.work()
    assert worn.wearer.node.settings.stream == 0


@on_sqlite
def test_a_restore_remembers_a_move_that_the_node_has_not_heard_of(bench, monkeypatch, tmp_path):
    def move_out_of_range(worn):
        worn.in_range = False
        worn.play(5)
        worn.move()

    worn = restored_after(move_out_of_range, bench, monkeypatch, tmp_path, lost=False)
    worn.play(30)
    worn.come_back()
    assert 29 < worn.seconds_of(worn.a, worn.now_ms) <= 30
    worn.restart()
    worn.play(25)
    assert {held["reason"] for held in worn.held()} == {"moved", "unknown"}


@on_sqlite
def test_an_erased_patients_ecg_is_not_held(bench, monkeypatch):
    worn = Worn(bench, monkeypatch, 60)
    worn.in_range = False
    worn.play(30)
    bench.call("DELETE", f"/patients/{worn.a}")
    worn.come_back()
    assert (worn.wearer.node.settings.stream, worn.held(shortest_s=0)) == (0, [])
