"""ECG whose patient is in doubt: listing it, showing it, and deciding whose it is."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy import Connection, Row, delete, func, select, update

from pulsetrain_reconstructor.rhythm.episodes import Episode
from pulsetrain_server.runtime.errors import ConflictError, NotFoundError
from pulsetrain_server.service import models, signals
from pulsetrain_server.service.context import Context
from pulsetrain_server.service.monitoring import require_no_node, require_patient
from pulsetrain_server.service.timeline import Span, span_of, timeline
from pulsetrain_server.store import outbox, pairings, queues
from pulsetrain_server.store.clock_fit import SLACK_MS
from pulsetrain_server.store.rows import BootRow, PatientStream
from pulsetrain_server.store.schema import boots, deliveries, nodes, patients, streams
from pulsetrain_server.worker import handing, ownership, timing, withholding
from pulsetrain_server.worker.alarm_rules import kind_of
from pulsetrain_server.worker.batch import Batch

_ABOUT = (
    select(boots, nodes.c.name.label("node"), nodes.c.label, *streams.c["node_id", "patient_id", "ended_ms"])
    .add_columns(streams.c.number.label("stream"), patients.c.name.label("patient_name"))
    .select_from(boots.join(streams).join(nodes).outerjoin(patients))
    .where(boots.c.held_ms > 0)
)


class Held(BaseModel):
    """The undecided end of one boot."""

    id: int
    node: str
    label: str
    reason: Literal["moved", "unknown"] = Field(
        description="it may be from after its node was moved or freed; or a restore forgot who wears the node"
    )
    last_patient_id: int | None = Field(description="who wore the node before it was moved")
    last_patient_name: str | None
    moved_ms: int | None
    recording: bool = Field(description="the node is still on this stream, which a decision then takes as a whole")
    boot: int
    first: int = Field(description="in samples of the boot")
    stop: int
    start_ms: float
    end_ms: float
    signal_s: float
    findings: list[str] = Field(description="the kinds of episode in it, of which nobody has had a notice")
    red: bool = Field(description="one of them would be a red alarm")


class HeldPage(BaseModel):
    total: int
    items: list[Held]


def search(context: Context, shortest_s: float, offset: int, limit: int) -> HeldPage:
    """Newest first."""
    query = _ABOUT.where(boots.c.held_ms >= 1000 * shortest_s)
    with context.db.read() as connection:
        total = connection.execute(select(func.count()).select_from(query.subquery())).scalar_one()
        rows = connection.execute(query.order_by(boots.c.heard_ms.desc(), boots.c.id).offset(offset).limit(limit)).all()
        return HeldPage(total=total, items=[_described(connection, row) for row in rows])


def summarise(connection: Connection) -> models.Unclaimed | None:
    """For the bar on every page. It names nobody."""
    spans = [_span(row) for row in connection.execute(_ABOUT.where(boots.c.held_ms >= 1000 * withholding.SHORTEST_S))]
    red = any(withholding.is_red(span.boot, episode) for span in spans for episode in _episodes(connection, span))
    return models.Unclaimed(count=len(spans), red=red) if spans else None


def read(context: Context, held_id: int, start_ms: float, end_ms: float, resolution_ms: int | None) -> models.Signal:
    signals.check_range(start_ms, end_ms, resolution_ms)
    with context.db.read() as connection:
        span = _span(_find(connection, held_id))
        return signals.of_spans(context, connection, [span], start_ms, end_ms, span.end_ms, resolution_ms)


def decide(context: Context, held_id: int, first: int, stop: int, patient_id: int | None) -> str:
    """Give samples to a patient, or with None discard them. Returns what they were, for the log."""
    with _locked(context, held_id) as (batch, stream, boot):
        if not first == boot.held_from < stop <= boot.samples:
            raise ConflictError("that is not the start of what is held now: look at it again")
        if patient_id is not None:
            require_patient(batch.connection, patient_id, lock=True)
        if stream.ended_ms is None and patient_id is not None:
            _adopt(batch, stream, patient_id)
        elif patient_id is not None and patient_id == stream.patient_id and not boot.decided:
            _refuse_overlap(batch.connection, patient_id, boot, first, stop)
            ownership.extend(batch, stream, boot, stop)
        else:
            if stream.ended_ms is None:
                pairings.end(batch.connection, stream.node_id, batch.now)
            if patient_id is not None:
                _refuse_overlap(batch.connection, patient_id, boot, first, stop)
            handing.hand_over(batch, stream, boot, stop, patient_id)
        return f"samples {first} to {stop} of boot {boot.number} of {batch.nodes[stream.node_id].name}"


@contextmanager
def _locked(context: Context, held_id: int) -> Iterator[tuple[Batch, PatientStream, BootRow]]:
    with context.db.write() as connection:
        batch = Batch(connection, [_find(connection, held_id).node_id])
        row = _find(connection, held_id)  # again, now that no worker can change it
        stream = batch.stream(row.node_id, row.stream)
        assert stream
        yield batch, stream, batch.boots_of(stream.id, boots.c.id == held_id)[0]
        ownership.settle(batch, stream)
        queues.remind(connection, [stream.node_id])
        batch.save()
        if not summarise(connection):
            connection.execute(delete(deliveries).where(deliveries.c.subject.in_([outbox.HELD, outbox.HELD_RED])))


def _adopt(batch: Batch, stream: PatientStream, patient_id: int) -> None:
    """The monitoring goes on unbroken, under a name."""
    require_no_node(batch.connection, patient_id)
    held = batch.boots_of(stream.id)
    for boot in held:
        _refuse_overlap(batch.connection, patient_id, boot, boot.held_from, boot.samples)
    batch.connection.execute(update(streams).filter_by(id=stream.id).values(patient_id=patient_id))
    stream.patient_id = patient_id
    for boot in held:
        boot.owned = None
        timing.set_extent(boot)
        ownership.raise_withheld(batch, stream, boot, 0)


def _refuse_overlap(connection: Connection, patient_id: int, boot: BootRow, first: int, stop: int) -> None:
    start_ms, end_ms = timing.time_of(boot, first), timing.time_of(boot, stop)
    for span in timeline(connection, patient_id, start_ms, end_ms):
        if min(span.end_ms, end_ms) - max(span.start_ms, start_ms) > SLACK_MS:  # two clocks may differ a little
            raise ConflictError("this patient's record already covers part of that time")


def _find(connection: Connection, held_id: int) -> Row[Any]:
    if (row := connection.execute(_ABOUT.where(boots.c.id == held_id)).first()) is None:
        raise NotFoundError(f"there is no held ECG {held_id}")
    return row


def _span(row: Row[Any]) -> Span:
    boot = BootRow.of(row[: len(boots.c)])
    return span_of(boot)._replace(first=min(boot.held_from, boot.samples), stop=boot.samples)


def _described(connection: Connection, row: Row[Any]) -> Held:
    span = _span(row)
    found = _episodes(connection, span)
    return Held(
        id=row.id,
        node=row.node,
        label=row.label,
        reason="moved" if row.patient_id else "unknown",
        last_patient_id=row.patient_id,
        last_patient_name=row.patient_name,
        moved_ms=row.ended_ms if row.patient_id else None,
        recording=row.ended_ms is None,
        boot=row.number,
        first=span.first,
        stop=span.stop,
        start_ms=span.start_ms,
        end_ms=span.end_ms,
        signal_s=row.held_ms / 1000,
        findings=list(dict.fromkeys(map(kind_of, found))),
        red=any(withholding.is_red(span.boot, episode) for episode in found),
    )


def _episodes(connection: Connection, span: Span) -> list[Episode]:
    return withholding.episodes_between(connection, span.boot, span.first, span.stop)
