"""Whose a sample is. It is a patient's only if the server's own clock proves it; the rest is held for a person.

A node that is out of range hears of no move, and goes on recording, perhaps on someone else. Its own idea of
the time decides nothing here: a sample was taken before it arrived, and drift has a limit.
"""

import math

from sqlalchemy import update

from pulsetrain_server.store import gaps, pairings
from pulsetrain_server.store.clock import MAX_DRIFT, Clock, Point, surely_before
from pulsetrain_server.store.rows import BootRow, NodeRow, StreamRow
from pulsetrain_server.store.schema import boots
from pulsetrain_server.worker import notices, timing, withholding
from pulsetrain_server.worker.batch import Batch


def keep_apart(batch: Batch, node: NodeRow, number: int, rebooted: bool) -> None:
    """A message names no stream that is stored. If a restore forgot it, the node goes on under nobody."""
    active = batch.active.get(node.id)
    if number:
        given = pairings.numbers(batch.connection, node.id)
        if number in given or number >= pairings.FIRST_GIVEN:
            return  # its patient was erased
        if number < max(given, default=0):
            pairings.begin(batch.connection, node.id, number, None, ended_ms=batch.now)
            return
    elif rebooted and active and active.patient_id and active.number < node.last_stream:
        number = node.last_stream + 1  # only a restore skips numbers, so the node was freed since the backup
    else:
        return
    if active:
        active.ended_ms = active.seen_ms or active.started_ms  # the last moment known to be before the move
        pairings.end(batch.connection, node.id, active.ended_ms)
    pairings.begin(batch.connection, node.id, number, None)
    node.last_stream = max(node.last_stream, number)
    if stream := batch.stream(node.id, number):
        batch.active[node.id] = stream


def guard(batch: Batch, stream: StreamRow, boot: BootRow) -> None:
    """Call before a message is stored. What is stored by then arrived before the end, and so is the patient's."""
    if stream.patient_id is None or stream.ended_ms is not None:
        batch.doubted[stream.id] = stream
        if boot.owned is None:
            boot.owned = boot.samples
            note_arrival(batch, stream, boot, (boot.heard_sample, boot.heard_ms))


def note_arrival(batch: Batch, stream: StreamRow, boot: BootRow, arrival: Point) -> None:
    if stream.patient_id is None or stream.ended_ms is None or boot.decided:
        return
    clock = Clock.of(boot)
    stop = surely_before(arrival, stream.ended_ms, clock.fs)
    extend(batch, stream, boot, min(stop, clock.sample(stream.ended_ms)) if boot.readings else stop)


def extend(batch: Batch, stream: StreamRow, boot: BootRow, stop: int) -> None:
    """The samples before `stop` are the patient's after all, with the notices that they call for."""
    if boot.owned is not None and stop > boot.owned:
        before, boot.owned = boot.owned, stop
        timing.set_extent(boot)
        raise_withheld(batch, stream, boot, before)


def raise_withheld(batch: Batch, stream: StreamRow, boot: BootRow, since: int) -> None:
    for episode in withholding.episodes_between(batch.connection, boot, since, boot.stop):
        notices.note_episode(batch.connection, stream, boot, episode)


def settle(batch: Batch, stream: StreamRow) -> None:
    """Once a batch: each boot was over before the next began, and what is still in doubt is counted."""
    began_by_ms = math.inf
    for boot in reversed(batch.boots_of(stream.id)):
        if began_by_ms < math.inf:
            note_arrival(batch, stream, boot, (boot.samples, math.ceil(began_by_ms)))
        fs = Clock.of(boot).fs
        period_ms = 1000 / fs * (1 - MAX_DRIFT)
        began_by_ms = min(began_by_ms - boot.samples * period_ms, boot.heard_ms - boot.heard_sample * period_ms)
        first, stop = boot.held_from, boot.samples
        holes = gaps.find(batch.connection, boot.id, first, stop) if first < stop else []
        samples = max(stop - first, 0) - sum(min(hole.stop, stop) - max(hole.first, first) for hole in holes)
        if (held_ms := math.ceil(1000 * samples / fs)) != boot.held_ms:
            withholding.tell_of_signal(batch.connection, boot.held_ms, held_ms)
            boot.held_ms = held_ms
            batch.connection.execute(update(boots).filter_by(id=boot.id).values(held_ms=held_ms))
