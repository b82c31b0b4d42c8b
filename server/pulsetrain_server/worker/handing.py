"""Carries out what a person decided about held ECG, also for the messages that come late.

ECG that goes to another patient is recorded anew, on a stream of its own. So it is analysed as theirs, and
erasing either patient leaves the other's record whole.
"""

from collections.abc import Sequence
from copy import copy

from sqlalchemy import delete, insert, literal, select

from pulsetrain_firmware.protocol import wire
from pulsetrain_server.ingest import MAX_SAMPLE
from pulsetrain_server.store import pairings
from pulsetrain_server.store.database import insert_if_new
from pulsetrain_server.store.pieces import signal_of
from pulsetrain_server.store.rows import BootRow, StreamRow
from pulsetrain_server.store.schema import (
    arrivals,
    boots,
    decisions,
    dictionaries,
    episodes,
    inbox,
    messages,
    streams,
    symptoms,
)
from pulsetrain_server.worker.batch import Batch
from pulsetrain_server.worker.timing import time_of


def hand_over(batch: Batch, stream: StreamRow, boot: BootRow, stop: int, patient_id: int | None) -> None:
    """Give a boot's held samples before `stop` to a patient, or with None discard them."""
    connection, first = batch.connection, boot.held_from
    ends = messages.c.first + messages.c.count
    stored = messages.c.boot_id == boot.id, messages.c.first < stop
    pressed = symptoms.c.boot_id == boot.id, symptoms.c.sample.between(first, stop - 1)
    number = None
    if patient_id is not None:
        number = _new_stream(batch, stream, boot, first, stop, patient_id)
        query = select(messages.c.data).where(*stored, (ends > first) | (messages.c.count == 0))
        found = [wire.unpack(data) for data in connection.scalars(query.order_by(messages.c.first))]
        found += [
            wire.Message(wire.SYMPTOM, 0, boot.number, 0, first=sample, signal=signal_of(boot.signal))
            for sample in connection.scalars(select(symptoms.c.sample).where(*pressed))
        ]
        _forward(batch, stream, number, [message for message in found if _overlaps(message, first, stop)])
    connection.execute(insert(decisions).values(boot_id=boot.id, first=first, stop=stop, number=number))
    connection.execute(delete(messages).where(*stored, messages.c.first >= first, messages.c.count > 0, ends <= stop))
    connection.execute(
        delete(episodes).filter_by(boot_id=boot.id).where(episodes.c.first >= first, episodes.c.stop < stop)
    )
    connection.execute(delete(symptoms).where(*pressed))
    boot.decided = stop


def pass_on(batch: Batch, stream: StreamRow, boot: BootRow, message: wire.Message) -> bool:
    """Treat a late message as its samples were decided. True if nothing of it belongs here."""
    covered = 0
    for row in batch.connection.execute(select(decisions).filter_by(boot_id=boot.id)).all():
        if _overlaps(message, row.first, row.stop):
            covered += min(row.stop, message.first + max(message.count, 1)) - max(row.first, message.first)
            if row.number:
                _forward(batch, stream, row.number, [message])
    return covered >= max(message.count, 1)


def _overlaps(message: wire.Message, first: int, stop: int) -> bool:
    return message.first < stop and message.first + max(message.count, 1) > first


def _new_stream(batch: Batch, stream: StreamRow, boot: BootRow, first: int, stop: int, patient_id: int) -> int:
    """An ended stream with an empty copy of the boot. Returns its number."""
    connection, start_ms = batch.connection, time_of(boot, first)
    number = pairings.next_given(connection, stream.node_id)
    columns = {"started_ms": start_ms, "ended_ms": time_of(boot, stop), "last_dictionary": stream.last_dictionary}
    stream_id = pairings.begin(connection, stream.node_id, number, patient_id, **columns)
    same = ("number", "signal", "lead", "readings", "heard_sample", "heard_ms", "clock")
    row = {name: getattr(boot, name) for name in same} | {"stream_id": stream_id, "kept_from": first, "samples": first}
    row |= {"start_ms": start_ms, "end_ms": start_ms, "owned": stop, "decided": MAX_SAMPLE}
    boot_id = connection.execute(insert(boots).returning(boots.c.id), row).scalar_one()
    points = select(literal(boot_id), *arrivals.c["sample", "unix_ms"]).where(arrivals.c.boot_id == boot.id)
    connection.execute(insert(arrivals).from_select(["boot_id", "sample", "unix_ms"], points))  # for retention
    return number


def _forward(batch: Batch, stream: StreamRow, number: int, found: Sequence[wire.Message]) -> None:
    connection = batch.connection
    target = connection.scalar(select(streams.c.id).filter_by(node_id=stream.node_id, number=number))
    if target is None or not found:  # that patient has been erased
        return
    needed = dictionaries.c.number.in_({message.dictionary for message in found})
    for row in connection.execute(select(dictionaries).filter_by(stream_id=stream.id).where(needed)).all():
        insert_if_new(connection, dictionaries, row._asdict() | {"stream_id": target})
    jobs = []
    for message in map(copy, found):
        message.stream, message.flags = number, message.flags & ~wire.PACED
        jobs.append({"data": wire.pack(message)})
    connection.execute(insert(inbox).values(node_id=stream.node_id, received_ms=batch.now, turn_ms=batch.now), jobs)
