"""A patient's rate limits over time. ECG is judged by those that held when it was recorded, however late it comes."""

from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, select

from pulsetrain_reconstructor.rhythm.episodes import Limits
from pulsetrain_server.store.clock import Clock
from pulsetrain_server.store.database import insert_if_new, now_ms
from pulsetrain_server.store.rows import BootRow, PatientStream
from pulsetrain_server.store.schema import past_limits


class Period(NamedTuple):
    until_ms: int | None  # None for the present one
    limits: Limits


def retire(connection: Connection, patient: Row[Any]) -> int:
    """Keep the limits that are about to be replaced. Returns when the new ones begin."""
    row = {"patient_id": patient.id, "until_ms": now_ms(), "low_bpm": patient.low_bpm, "high_bpm": patient.high_bpm}
    insert_if_new(connection, past_limits, row)
    return int(row["until_ms"])


def history(connection: Connection, patient_id: int | None, present: Row[Any] | PatientStream) -> list[Period]:
    """In order. The first reaches back without end."""
    rows = connection.execute(select(past_limits).filter_by(patient_id=patient_id).order_by(past_limits.c.until_ms))
    past = [Period(row.until_ms, Limits(row.low_bpm, row.high_bpm)) for row in rows]
    return [*past, Period(None, Limits(present.low_bpm, present.high_bpm))]


def over(
    connection: Connection, stream: PatientStream, boot: BootRow, first: int, stop: int
) -> list[tuple[int, Limits]]:
    """Cuts a range of samples where the limits change: each part's stop and limits. Only a backlog needs a query."""
    if not stream.limits_since_ms or (clock := Clock.of(boot)).sample(stream.limits_since_ms) <= first:
        return [(stop, Limits(stream.low_bpm, stream.high_bpm))]
    parts = []
    for until_ms, limits in history(connection, stream.patient_id, stream):
        until = stop if until_ms is None else clock.sample(until_ms)
        if until >= stop:
            break
        if until > first:
            parts.append((until, limits))
            first = until
    return [*parts, (stop, limits)]
