"""Faults of operating the whole installation, each with the check that is its own."""

import signal
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pulsetrain_errors import PulsetrainError
from pulsetrain_firmware.support import ticks
from pulsetrain_sim.faults.services import Mosquitto, Postgres, Service, wait_until
from pulsetrain_sim.faults.site import Site
from pulsetrain_sim.faults.stories import Story, persist
from pulsetrain_sim.faults.worn import PATIENCE_S, mqtt_client

FAILURES = ("stalled", "unreadable", "displaced", "signalled", "unerased")
_TRIES_TO_CATCH = 60


def freeze_worker(site: Site, name: str, patients: Sequence[int]) -> Counter[str]:
    """On PostgreSQL: stop a worker, if possible while it holds nodes. The other must go on with every patient."""
    worker, database, caught = site.services[name], site.services["database"], False
    assert isinstance(database, Postgres)

    def newest() -> NDArray[np.float64]:
        found = persist(lambda: [site.client.json("GET", f"/patients/{each}") for each in patients])
        return np.array([patient["last_ms"] or 0 for patient in found], np.float64)

    site.recover()
    for _ in range(_TRIES_TO_CATCH):
        worker.signal(signal.SIGCONT)
        time.sleep(0.02)
        worker.signal(signal.SIGSTOP)
        if caught := database.holds_nodes():
            break
    try:
        before = newest()
        with suppress(PulsetrainError):
            wait_until(lambda: (newest() > before).all(), "the other worker", PATIENCE_S / 2, 0.5)
            return Counter(frozen_holding_nodes=int(caught))
        return Counter(stalled=1)
    finally:
        worker.signal(signal.SIGCONT)


def read_on_a_full_disk(site: Site, patient: int, moment_ms: int) -> Counter[str]:
    """Each hour of ECG is a new entry of the access log, which cannot be written."""
    try:
        site.client.call("GET", f"/patients/{patient}/signal", start_ms=moment_ms, end_ms=moment_ms + 1000)
    except PulsetrainError:
        return Counter(unreadable=1)
    return Counter()


def borrow_client_id(site: Site, story: Story) -> Counter[str]:
    """An enrolled node logs in with its own password, under the client id of another."""
    site.recover()
    one, other = (replace(story.admit(), port=site.broker_port) for _ in range(2))
    clients = [mqtt_client(one, one.name)]

    def polled() -> bool:
        for client in clients:
            client.poll(ticks.now(), lambda _: None)
        return bool(clients[0].connected)

    wait_until(polled, "a node to connect")
    clients.append(mqtt_client(other, one.name))
    for _ in range(20):
        time.sleep(0.05)
        if not (kept := polled()):
            break
    for client, enrolment in zip(clients, (one, other), strict=True):
        client.close()
        story.call("DELETE", f"/nodes/{enrolment.name}")
    return Counter(displaced=int(not kept))


def leave_stale_pid(site: Site, story: Story) -> Counter[str]:
    """Mosquitto is killed, and its number goes to a process of ours that a hang-up would end."""
    site.recover()
    broker = site.services["broker"]
    assert isinstance(broker, Mosquitto)
    bystander = Service(["sleep", "600"], broker.log)
    bystander.start()
    try:
        broker.kill()
        broker.pid_file.write_text(str(bystander.pid))
        story.call("DELETE", f"/nodes/{story.admit().name}")
        time.sleep(0.2)
        return Counter(signalled=int(bystander.pid is None))
    finally:
        bystander.kill()


def restore(site: Site, stories: Sequence[Story], damaged: bool) -> Counter[str]:
    """Between a backup and its restore a patient is erased, and two nodes are moved: one in range, one out of it.

    A restore loses what arrived since the backup, so no ECG is recorded meanwhile. Over a `damaged` database
    nothing knows of a move that the node has not heard of, so then both are in range.
    """
    erased = stories[0].admit().patient
    next_people = []
    for story in stories:
        story.wear(story.begin(40))
        next_people.append(story.newcomer())
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda story: story.node.deliver(), stories))
        site.command("backup", str(site.backup))
        stories[0].call("DELETE", f"/patients/{erased}")
        stories[1].node.in_range = damaged
        for story, person in zip(stories, next_people, strict=True):
            story.move(person)
            if story.node.in_range:
                story.node.await_move()
        if damaged:
            site.damage_database()
        site.command("restore", str(site.backup), "--replace")
        site.recover()

        def go_on(story: Story) -> Counter[str]:
            story.node.catch_up()
            story.wear(story.people[-1])
            return story.finish()

        found: Counter[str] = Counter()
        for each in pool.map(go_on, stories):
            found.update(each)
    listed = persist(lambda: site.client.json("GET", "/patients", search="Worn", limit=1000))["items"]
    found["unerased"] += any(patient["id"] == erased for patient in listed)
    return found
