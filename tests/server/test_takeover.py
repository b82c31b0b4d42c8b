"""On PostgreSQL, a worker that freezes while it holds a node stops no other, and loses that node."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from pulsetrain_recordings.synthetic import synthesize
from pulsetrain_server.store import queues
from pulsetrain_server.store.database import now_ms
from pulsetrain_server.worker import loop

pytestmark = pytest.mark.parametrize("settings", ["postgresql"], indirect=True)


def seconds(wearer):
    return sum(len(run["uv"]) for run in wearer.signal()["runs"]) / 125


def test_a_frozen_worker_holds_up_only_its_own_nodes_and_only_until_it_is_ended(bench, monkeypatch):
    held, other = (bench.admit(synthesize(30, fs=125)).play(5) for _ in range(2))
    frozen, thawed, record = threading.Event(), threading.Event(), loop.record
    second = loop.Worker(bench.context.db, bench.context.rebuilder, lambda *_: None, 30)

    def freezing(*given):
        if threading.current_thread().name.startswith("frozen"):
            frozen.set()
            thawed.wait()
        return record(*given)

    monkeypatch.setattr(loop, "record", freezing)
    for wearer in (held, other):
        wearer.play(online=False)
    with ThreadPoolExecutor(thread_name_prefix="frozen") as cold, ThreadPoolExecutor() as warm:
        try:
            bench.ingest.receive(f"pt/{held.name}/up", held.unsent.pop(0))
            bench.ingest.step()
            cold.submit(second.step)
            assert frozen.wait(60)
            for wearer in (held, other):
                warm.submit(wearer.send).result(60)
            assert (seconds(held), seconds(other), bench.context.db.end_frozen(600)) == (0, 30, 0)
            assert bench.context.db.end_frozen(0) == 1
            warm.submit(bench.call, "POST", f"/patients/{held.patient}/retrain").result(60)  # waits for the node's row
            monkeypatch.setattr(queues, "now_ms", lambda: now_ms() + 60_000)
            bench.work()
            assert seconds(held) == 30
        finally:
            thawed.set()
    assert second.outage.reason
    assert (second.step(), seconds(held)) == (False, 30)


def test_a_restore_or_migration_is_not_taken_for_frozen(bench):
    with bench.context.db.write() as connection:
        connection.exec_driver_sql("LOCK TABLE nodes IN EXCLUSIVE MODE")
        connection.exec_driver_sql("UPDATE accounts SET disabled = false")
        assert bench.context.db.end_frozen(0) == 0
