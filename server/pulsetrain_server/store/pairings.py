"""Begins and ends streams, and remembers their numbers: that tells an erased stream from one that a restore forgot."""

from typing import Any

from sqlalchemy import Connection, func, insert, select, update

from pulsetrain_server.store.database import insert_if_new, now_ms
from pulsetrain_server.store.schema import nodes, pairings, streams

# Numbers from here on are never given to a node. They are for held ECG that a person has given to a patient.
FIRST_GIVEN = 1 << 29


def begin(connection: Connection, node_id: int, number: int, patient_id: int | None, **columns: Any) -> int:
    """Returns the stream's id. With no patient, its ECG is held."""
    pair = {"node_id": node_id, "number": number}
    insert_if_new(connection, pairings, pair)
    if number < FIRST_GIVEN:
        connection.execute(
            update(nodes).filter_by(id=node_id).where(nodes.c.last_stream < number), {"last_stream": number}
        )
    row = pair | {"patient_id": patient_id, "started_ms": now_ms()} | columns
    return int(connection.execute(insert(streams).returning(streams.c.id), row).scalar_one())


def end(connection: Connection, node_id: int, at_ms: int) -> None:
    connection.execute(update(streams).filter_by(node_id=node_id, ended_ms=None).values(ended_ms=at_ms))


def numbers(connection: Connection, node_id: int) -> set[int]:
    """Those that the node itself has been given."""
    query = select(pairings.c.number).filter_by(node_id=node_id).where(pairings.c.number < FIRST_GIVEN)
    return set(connection.scalars(query))


def next_given(connection: Connection, node_id: int) -> int:
    highest = connection.scalar(select(func.max(pairings.c.number)).filter_by(node_id=node_id)) or 0
    return max(highest + 1, FIRST_GIVEN)
