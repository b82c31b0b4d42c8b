"""Messages to recipients, at a real mail server and a real webhook."""

import io
import logging
import threading
from contextlib import contextmanager

import pytest
from sqlalchemy import func, select

from pulsetrain_recordings.synthetic import synthesize
from pulsetrain_server.notifier import courier, loop
from pulsetrain_server.notifier.courier import Courier
from pulsetrain_server.store import schema, watch
from tests.server.alarming import FS, SECRET, Analyst, episode, mailbox, move_back, webhook

NAME = "Zoë <b>Quartz</b>"
VF = episode("vf", 12, 10, lasting=True)
on_sqlite = pytest.mark.parametrize("lasting_bench", ["sqlite"], indirect=True)


@pytest.fixture
def zoe(ward):
    return Analyst(ward.context.db, ward.admit(synthesize(12, fs=FS), NAME).play().patient)


@pytest.fixture
def hook():
    with webhook() as hook:
        yield hook


def add(bench, url, **options):
    return bench.call("POST", "/recipients", {"name": "Night nurse", "url": url} | options)


def send(bench, after_s=0):
    """Each time by a new courier, as after a restart."""
    move_back(bench.context.db, schema.deliveries.c.due_ms, after_s)
    fresh = Courier(bench.context.db)
    fresh.step()
    fresh.wait(60)


def titles(hook):
    return [hook.got.get()["title"].removeprefix("Pulsetrain: ") for _ in range(hook.got.qsize())]


def acknowledge(bench):
    for notice in bench.call("GET", "/notices", open=True)["items"]:
        bench.call("POST", f"/notices/{notice['id']}/acknowledge", {})


def test_a_message_holds_a_priority_and_a_link_and_names_nobody_unless_asked(ward, zoe, hook):
    with mailbox() as box:
        add(ward, f"{hook.url}?api-version=1&sig=a%2Bb", viewer="https://ecg.example.org/")
        by_mail = add(ward, box.url)
        zoe.finds(VF, episode("af", 0, 40))
        send(ward)
        (notice,) = [each for each in ward.call("GET", "/notices")["items"] if each["kind"] == "vf"]
        posted, mail = hook.got.get_nowait(), box.got.get_nowait()
        assert (posted["title"], posted["type"]) == (mail["Subject"], "failure")
        assert posted["path"] == f"/hook/{SECRET}?api-version=1&sig=a%2Bb"
        assert posted["message"] == f"Red alarm, not acknowledged.\nhttps://ecg.example.org/#/notices/{notice['id']}"
        assert (mail["To"], mail["Subject"]) == ("ward@example.org", "Pulsetrain: red alarm")
        text = mail.get_body(["plain"]).get_content()
        assert text.split() == ["Red", "alarm,", "not", "acknowledged.", f"http://testserver/#/notices/{notice['id']}"]

        ward.call("PATCH", f"/recipients/{by_mail['id']}", {"details": True})
        zoe.finds(episode("pause", 50, 9))
        send(ward)
        mail = box.got.get_nowait()
        assert f"{NAME}: pause" in mail.get_body(["plain"]).get_content()
        assert not any("<b>" in part.get_content() for part in mail.walk() if part.get_content_type() == "text/html")
        assert "Quartz" not in str(hook.got.get_nowait())


def test_each_priority_and_each_worsening_is_sent_once(ward, zoe, hook):
    add(ward, hook.url, yellow=True)
    for seconds, expected in ((3.1, ["yellow alarm"]), (3.5, []), (4.5, ["red alarm"]), (6, [])):
        zoe.finds(episode("pause", 20, seconds, lasting=True), episode("unreadable", 0, 5))
        send(ward)
        assert titles(hook) == expected
    acknowledge(ward)
    move_back(zoe.db, schema.notices.c.acknowledged_ms, 121)
    loop.remind(zoe.db)
    zoe.finds(VF)
    send(ward)
    assert titles(hook) == ["2 red alarms"]


@pytest.mark.parametrize("acknowledged", [False, True])
def test_a_second_recipient_is_told_only_if_nobody_acknowledges(ward, zoe, hook, acknowledged):
    add(ward, hook.url, after_s=300)
    zoe.finds(VF)
    send(ward, after_s=200)
    assert not titles(hook)
    if acknowledged:
        acknowledge(ward)
    send(ward, after_s=101)
    assert titles(hook) == ([] if acknowledged else ["red alarm"])


def test_a_failure_is_shown_and_retried_and_never_quotes_the_address(ward, zoe, hook, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG)
    logged = io.StringIO()  # as the server logs: pytest's own capture also takes what never reaches the root
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler(logged)])
    hook.status, recipient = 500, add(ward, hook.url)
    zoe.finds(VF)
    send(ward)
    (failing,) = ward.call("GET", "/recipients")
    assert (failing["failure"], failing["waiting"], len(titles(hook))) == ("it answered 500", 1, 1)
    assert ward.call("GET", "/alarms")["failing_recipients"] == 1
    hook.status = 200
    for _ in range(2):
        send(ward, after_s=600)
    (mended,) = ward.call("GET", "/recipients")
    assert (mended["failure"], mended["waiting"], titles(hook)) == (None, 0, ["red alarm"])
    refused = ward.admin.post("/recipients", json={"name": "x", "url": f"nonsense://{SECRET}"})
    assert (refused.status_code, "Apprise" in refused.text) == (422, True)
    assert "it answered 500" in logged.getvalue()
    assert SECRET not in str([recipient, failing, refused.text, ward.call("GET", "/audit"), logged.getvalue()])


@on_sqlite
def test_what_a_dead_process_was_sending_is_sent_again(ward, zoe, hook, monkeypatch):
    add(ward, hook.url)
    zoe.finds(VF)
    with monkeypatch.context() as patch:
        patch.setattr(courier, "attempt", lambda *_: 1 / 0)
        send(ward)
    for after_s, expected in ((0, []), (courier.LEASE_S, ["red alarm"])):
        send(ward, after_s)
        assert titles(hook) == expected


@on_sqlite
def test_slow_receivers_hold_up_neither_the_others_nor_the_worker(ward, zoe, hook):
    with webhook() as slow:
        slow.answering.clear()
        for url in [f"{slow.url.replace('http', 'json')}?rto=60"] * 12 + [hook.url]:
            add(ward, url)
        zoe.finds(VF)
        sender = Courier(zoe.db)
        sender.step()
        assert hook.got.get(timeout=30) and all(slow.got.get(timeout=30) for _ in range(12))
        zoe.finds(episode("pause", 50, 9))
        assert len(ward.call("GET", "/notices")["items"]) == 2
        slow.answering.set()
        sender.wait(60)


@on_sqlite
def test_erasing_or_withdrawing_leaves_nothing_to_send(ward, zoe, hook):
    add(ward, hook.url, details=True)
    zoe.finds(VF, pause := episode("pause", 50, 9))
    zoe.finds(instead_of=[pause])
    assert ward.call("GET", "/recipients")[0]["waiting"] == 1
    ward.call("DELETE", f"/patients/{zoe.patient}")
    with zoe.db.read() as connection:
        assert not connection.scalar(select(func.count()).select_from(schema.deliveries))


def test_recipients_hear_once_that_nobody_is_watched_and_once_that_it_is_over(ward, zoe, hook):
    add(ward, hook.url)
    add(ward, hook.url, after_s=600)
    with zoe.db.write() as connection:
        watch.expect_beats(connection)
    move_back(zoe.db, schema.heartbeats.c.at_ms, 60)
    for expected in (["nobody is being watched"], []):
        loop.report_outage(zoe.db)
        send(ward)
        assert titles(hook) == expected
    move_back(zoe.db, schema.heartbeats.c.at_ms, 60)
    with zoe.db.write() as connection:
        watch.beat(connection, watch.PARTS)
    loop.report_outage(zoe.db)
    send(ward, after_s=600)
    assert titles(hook) == ["patients are being watched again"]


@contextmanager
def running(*loops):
    stopping = threading.Event()
    threads = [threading.Thread(target=each, args=(stopping,)) for each in loops]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stopping.set()
        for thread in threads:
            thread.join()


@on_sqlite
def test_a_worker_stuck_with_the_database_locked_is_still_reported(ward, zoe, hook, monkeypatch):
    monkeypatch.setattr(watch, "BEAT_S", 0)
    notifier = loop.Notifier(zoe.db, lambda: watch.PARTS)
    ward.call("POST", f"/recipients/{add(ward, hook.url)['id']}/test")
    with running(notifier.run, notifier.guard):
        assert hook.got.get(timeout=30)["title"] == "Pulsetrain: test message"
        with zoe.db.write(), monkeypatch.context() as patch:
            patch.setattr(loop, "CUT_OFF_S", 1)
            assert hook.got.get(timeout=30)["title"] == "Pulsetrain: nobody is being watched"
        assert hook.got.get(timeout=30)["title"] == "Pulsetrain: patients are being watched again"
