"""What keeps a busy server prompt: the order of the inbox, and the worker's assistants."""

import os
import queue
import random
import signal
import threading

import psutil
import pytest
from sqlalchemy import event, select

from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_server.broker.address import UPDATES
from pulsetrain_server.broker.link import Link
from pulsetrain_server.broker.triage import Triage
from pulsetrain_server.runner import temporary_server
from pulsetrain_server.store import queues, schema
from pulsetrain_server.store.database import now_ms
from pulsetrain_server.worker import loop, preparing


def late_ones(sequences, every_s=0.01, count=7500, boot=1, triage=None):
    triage = triage or Triage()
    messages = (wire.Message(wire.SIGNAL, 1, boot, sequence, count=count) for sequence in sequences)
    return [each.sequence for at, each in enumerate(messages) if triage.is_late(each, at * every_s)]


def test_a_backlog_is_told_from_live_data():
    assert late_ones([120, *range(60), 121, *range(60, 120), 122]) == [*range(120)]
    assert late_ones([1, 2, 4, 5, 3, 6], 30) == []  # one was lost, and sent again
    assert late_ones(range(11)) == []  # a battery saver's batch
    assert late_ones(range(500), 30, 30_000) == late_ones(range(500), 0.7, 700) == []
    assert late_ones([*range(40), 120, 40]) == [*range(14, 41)]  # a backlog with nothing newer before it
    late_ones([0], boot=2, triage=(triage := Triage()))
    assert late_ones([500], triage=triage) == [500]


def store(bench, wearer, payloads):
    for payload in payloads:
        bench.ingest.receive(wire.uplink_topic(wearer.name), payload)
    while not bench.ingest.idle:
        bench.ingest.step()


def test_an_alarm_passes_ordinary_messages_and_they_pass_backlogs(bench, monkeypatch):
    returned, calm = (bench.admit(synthesize(seconds, fs=125)).play(125).play(online=False) for seconds in (900, 300))
    sick = bench.admit(synthesize(170, [Event("pause", 152, 8)], fs=125)).play(125).play(online=False)
    store(bench, returned, [returned.unsent[-1], *returned.unsent[:-1] * 2])
    store(bench, calm, calm.unsent)
    store(bench, sick, sick.unsent[:-1])
    with bench.context.db.read() as connection:
        assert queues.backlog(connection)["late"] == len(returned.unsent) - 1

    monkeypatch.setattr(loop, "BATCH", len(sick.unsent) - 1)
    bench.worker.step()
    assert [(each["kind"], each["priority"]) for each in bench.call("GET", "/notices")["items"]] == [("pause", "red")]
    monkeypatch.setattr(loop, "BATCH", len(calm.unsent) + 1)
    bench.worker.step()
    assert (calm.signal()["last_ms"] - calm.start_ms, len(returned.signal(600, 900)["gaps"])) == (300_000, 1)
    bench.work()
    assert returned.gaps() == returned.signal(600, 900)["gaps"] == []


def test_a_batch_takes_no_more_statements_for_more_patients(bench):
    wearers = [bench.admit(synthesize(360, fs=125)).play(310) for _ in range(9)]
    statements, counts = [], []
    event.listen(bench.context.db.engine, "before_cursor_execute", lambda *given: statements.append(given[2]))
    for group in (wearers[:1], wearers[1:]):
        for wearer in group:
            store(bench, wearer, wearer.play(30, online=False).unsent)
        statements.clear()
        bench.worker.step()
        counts.append(len(statements))
        assert all(wearer.signal()["last_ms"] > wearer.start_ms + 320_000 for wearer in group)
    assert counts[1] <= counts[0] + 1  # the search for tracks that are behind has a pace of its own


def test_one_batch_stores_what_single_messages_do(bench):
    recording = synthesize(400, [Event("ectopic", 0), Event("pause", 160, 5), Event("pause", 296, 6)], fs=125)
    alone, *together = (bench.admit(recording).play(125).play(online=False) for _ in range(3))
    for payload in alone.unsent:
        bench.deliver(alone.name, [payload])
    for payloads in zip(*(wearer.unsent for wearer in together), strict=True):
        for wearer, payload in zip(together, payloads, strict=True):
            store(bench, wearer, [payload] * 2)
    bench.work()
    with bench.context.db.read() as connection:
        for table, names in (
            (schema.messages, ("first", "data")),
            (schema.tracks, ("analysis", "beats")),
            (schema.window_blocks, ("number", "data")),
            (schema.episodes, ("kind", "first", "stop", "lasting")),
            (schema.notices, ("kind", "first", "stop", "repeats", "course")),
        ):
            found = select(*table.c[names]).order_by(*table.c[names])
            first, *others = (connection.execute(found.filter_by(boot_id=boot)).all() for boot in (1, 2, 3))
            assert first and others == [first, first]


def test_a_burst_passes_the_link_whole_and_in_order():
    chance, heard = random.Random(0), queue.SimpleQueue()
    burst = [chance.randbytes(chance.choice([0, 1, 130, 700, wire.MAX_MESSAGE_BYTES])) for _ in range(300)]
    with temporary_server(roles=["broker"]) as server:
        sending = threading.Event()

        def receive(topic, payload):
            sending.wait(10)  # so that many gather in the socket
            heard.put(payload)

        links = Link(server.settings, "web", UPDATES, receive), Link(server.settings, "worker")
        try:
            for link in links:
                link.start()
                assert link.ready.wait(10)
            for payload in burst:
                links[1].publish(UPDATES, payload)
            sending.set()
            assert [heard.get(timeout=10) for _ in burst] == burst
        finally:
            for link in links:
                link.close()


def test_a_status_counts_even_if_later_signal_overtakes_it(bench):
    wearer = bench.admit(synthesize(40, fs=125)).play(5)
    for battery_mv in (3700, 3500):
        wearer.node.report(bodies.Status(0, battery_mv))
    older, newer, *signal = wearer.play(online=False).unsent
    for payloads in (signal, [newer], [older]):
        bench.deliver(wearer.name, payloads)
    assert wearer.get().json()["battery_mv"] == 3500


def test_a_review_waits_while_messages_do_and_a_first_training_does_not(bench):
    known = bench.admit(synthesize(460, fs=125)).play(125).play(online=False)
    newcomer = bench.admit(synthesize(125, fs=125)).play(online=False)
    for wearer in (known, newcomer):
        store(bench, wearer, wearer.unsent)
    while bench.worker.step():
        pass
    store(bench, known, known.unsent[-1:])
    with bench.context.db.write() as connection:
        connection.execute(schema.inbox.update().values(turn_ms=now_ms() - 5000))
    assert [bench.worker.trainer.step() for _ in range(2)] == [True, False]
    assert newcomer.get().json()["dictionary"] == 1
    bench.worker.step()
    assert bench.worker.trainer.step()


def test_a_guess_is_dropped_if_the_limits_change_before_it_is_stored(bench, monkeypatch):
    wearer = bench.admit(synthesize(60, fs=125)).play(online=False)

    def prepare_then_change(*given):
        guesses = preparing.prepare(*given)
        bench.call("PATCH", f"/patients/{wearer.patient}", {"rate_high": 60})
        monkeypatch.setattr(loop, "prepare", preparing.prepare)
        return guesses

    monkeypatch.setattr(loop, "prepare", prepare_then_change)
    wearer.send()
    assert [each["kind"] for each in bench.call("GET", "/notices")["items"]] == ["rate-high"]


def process_id(db, rebuilder):
    return os.getpid()


@pytest.mark.parametrize("fate", [None, signal.SIGKILL, signal.SIGSTOP])
def test_assistants_store_the_same_even_if_they_die_or_freeze(bench, fate, monkeypatch):
    recording = synthesize(200, [Event("ectopic", 0), Event("pause", 160, 5)], fs=125)
    alone = bench.admit(recording).play()
    crews = bench.worker.assistants, bench.worker.trainer.assistants
    try:
        for crew in crews:
            crew.keep(bench.context.settings, 1)
        children = [psutil.Process(crew.call(process_id)) for crew in crews]
        assert len({os.getpid(), *(child.pid for child in children)}) == 3
        helped = bench.admit(recording).play(100)
        for crew, child in zip(crews, children, strict=True) if fate else ():
            monkeypatch.setattr(crew, "_patience_s", 0.5)
            child.send_signal(fate)
        helped.play()
        assert [crew.ready for crew in crews] == [0 if fate else 1] * 2
    finally:
        for crew in crews:
            crew.close()
    assert not any(child.is_running() for child in children)
    with bench.context.db.read() as connection:
        for table in (
            schema.tracks.c["analysis", "beats"],
            schema.window_blocks.c["data",],
            schema.dictionaries.c["data",],
        ):
            first, second = connection.execute(select(*table))
            assert first == second
    assert helped.signal()["runs"][0]["uv"] == alone.signal()["runs"][0]["uv"]
