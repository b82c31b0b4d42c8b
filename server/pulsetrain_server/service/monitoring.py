"""Which node monitors whom, and the requests that are passed on to it.

Each pairing of a node and a patient is a new stream with its own dictionaries, so nothing crosses over.
"""

from collections.abc import Collection
from typing import Any

from sqlalchemy import Connection, Row, bindparam, select, update

from pulsetrain_firmware.protocol import wire
from pulsetrain_server.runtime.errors import ConflictError, NotFoundError
from pulsetrain_server.service.context import Context
from pulsetrain_server.service.timeline import timeline
from pulsetrain_server.store import pairings, queues
from pulsetrain_server.store.database import now_ms
from pulsetrain_server.store.rows import NodeRow, StreamRow
from pulsetrain_server.store.schema import nodes, patients, streams
from pulsetrain_server.store.state import NodeState
from pulsetrain_server.worker.steering import WATCH_S, ask_again

_ACTIVE = streams.c.ended_ms.is_(None)
_PATIENT = select(patients).where(patients.c.id == bindparam("patient"))
_LOCKED = _PATIENT.with_for_update(key_share=True)


def require_patient(connection: Connection, patient_id: int, lock: bool = False) -> Row[Any]:
    patient = connection.execute(_LOCKED if lock else _PATIENT, {"patient": patient_id}).first()
    if patient is None:
        raise NotFoundError(f"there is no patient {patient_id}")
    return patient


def lock_nodes_of(connection: Connection, patient_ids: Collection[int]) -> list[int]:
    """Take the worker's lock on the nodes that monitor these patients."""
    theirs = select(streams.c.node_id).where(streams.c.patient_id.in_(patient_ids), _ACTIVE)
    query = select(nodes.c.id).where(nodes.c.id.in_(theirs)).order_by(nodes.c.id)
    return list(connection.scalars(query.with_for_update(key_share=True)))


def assign(connection: Connection, node: NodeRow, patient_id: int | None) -> int:
    """Give a locked node to a patient, or to nobody. Returns its stream's number."""
    if patient_id is not None:
        require_patient(connection, patient_id, lock=True)
        theirs = select(streams.c.number).where(_ACTIVE).filter_by(patient_id=patient_id, node_id=node.id)
        if present := connection.scalar(theirs):
            return int(present)
        require_no_node(connection, patient_id)
    pairings.end(connection, node.id, now_ms())
    queues.remind(connection, [node.id])
    if patient_id is None:
        return 0
    pairings.begin(connection, node.id, node.last_stream + 1, patient_id)
    return node.last_stream + 1


def require_no_node(connection: Connection, patient_id: int) -> None:
    if connection.scalar(select(streams.c.id).where(streams.c.patient_id == patient_id, _ACTIVE)):
        raise ConflictError("this patient already has a node: end that monitoring first")


def end(context: Context, patient_id: int) -> None:
    with context.db.write() as connection:
        require_patient(connection, patient_id)
        queues.remind(connection, lock_nodes_of(connection, [patient_id]))
        theirs = streams.c.patient_id == patient_id
        connection.execute(update(streams).where(theirs, _ACTIVE).values(ended_ms=now_ms()))


def watch(context: Context, patient_ids: Collection[int]) -> None:
    """Have these patients' nodes send short messages for the next half minute."""
    with context.db.write() as connection:
        queues.remind(connection, lock_nodes_of(connection, patient_ids))
        watched = update(streams).where(streams.c.patient_id.in_(patient_ids), _ACTIVE)
        connection.execute(watched.values(watched_until_ms=now_ms() + 1000 * WATCH_S))


def retrain(context: Context, patient_id: int) -> None:
    with context.db.write() as connection:
        stream = _locked_stream(connection, patient_id)
        stream.state["retrain"] = True
        connection.execute(update(streams).filter_by(id=stream.id).values(state=stream.state))


def refine(context: Context, patient_id: int, start_ms: float, end_ms: float) -> tuple[float, float]:
    """Ask for a stretch losslessly, in whole windows. Returns the part that the node should still hold."""
    with context.db.write() as connection:
        stream = _locked_stream(connection, patient_id)
        node: NodeState = connection.execute(select(nodes.c.state).filter_by(id=stream.node_id)).scalar_one()
        for span in timeline(connection, patient_id, start_ms, end_ms):
            if (span.boot.stream_id, span.boot.number) != (stream.id, node.get("boot")):
                continue
            signal, (first, stop) = span.signal, span.samples(start_ms, end_ms)
            held_from = span.stop - node.get("ring_samples", 0)
            if stop > max(first, held_from):
                first = max(held_from, signal.window_start(signal.window_of(first)))
                stop = min(span.stop, signal.window_start(signal.window_of(stop - 1) + 1), first + 65535)
                ask_again(stream.state, span.boot.number, first, stop - first, wire.LOSSLESS)
                connection.execute(update(streams).filter_by(id=stream.id).values(state=stream.state))
                return span.clock.time(first), span.clock.time(stop)
        raise ConflictError("the node no longer holds that stretch")


def _locked_stream(connection: Connection, patient_id: int) -> StreamRow:
    """The patient's present stream. Its node is told of any change once the transaction is committed."""
    require_patient(connection, patient_id)
    queues.remind(connection, lock_nodes_of(connection, [patient_id]))
    stream = connection.execute(select(streams).where(streams.c.patient_id == patient_id, _ACTIVE)).first()
    if stream is None:
        raise ConflictError("this patient is not being monitored")
    return StreamRow.of(stream)
