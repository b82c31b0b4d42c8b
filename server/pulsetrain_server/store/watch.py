"""Whether anybody is being watched: the heartbeats of ingest and the workers, and how long messages wait."""

from collections.abc import Collection
from typing import Literal, NamedTuple

from sqlalchemy import Connection, case, select, update

from pulsetrain_server.store.database import insert_if_new, now_ms
from pulsetrain_server.store.queues import waiting_since
from pulsetrain_server.store.schema import heartbeats, streams

BEAT_S = 4
DEAD_MS = 20_000
STUCK_MS = 30_000

Cause = Literal["worker", "ingest", "backlog"]
PARTS: tuple[Cause, ...] = ("worker", "ingest")
REASONS: dict[Cause, str] = {
    "worker": "no worker is running",
    "ingest": "the server cannot receive from nodes",
    "backlog": "the worker is stuck or far behind",
}

_BEATS = select(heartbeats).where(heartbeats.c.part.in_(PARTS))


class Watch(NamedTuple):
    cause: Cause | None  # why nobody is being watched
    since_ms: int  # when that began or, with no cause, when it last ended; 0 if never


def look(connection: Connection) -> Watch:
    now, beats = now_ms(), {row.part: row for row in connection.execute(_BEATS)}
    for part in PARTS:
        if part in beats and beats[part].at_ms < now - DEAD_MS:
            return Watch(part, beats[part].at_ms)
    oldest = waiting_since(connection)
    if oldest is not None and oldest < now - STUCK_MS:
        return Watch("backlog", oldest)
    return Watch(None, max((row.resumed_ms for row in beats.values()), default=0))


def count_monitored(connection: Connection, most: int) -> int:
    monitored = select(streams.c.id).where(streams.c.ended_ms.is_(None), streams.c.patient_id.is_not(None))
    return len(connection.execute(monitored.limit(most)).all())


def expect_beats(connection: Connection) -> None:
    """So that a part is missed even if it has never run."""
    for part in PARTS:
        insert_if_new(connection, heartbeats, {"part": part, "at_ms": now_ms(), "resumed_ms": 0})


def beat(connection: Connection, parts: Collection[str]) -> None:
    now = now_ms()
    resumed = case((heartbeats.c.at_ms < now - DEAD_MS, now), else_=heartbeats.c.resumed_ms)
    for part in sorted(parts):  # in one order, so that two processes cannot deadlock
        connection.execute(update(heartbeats).filter_by(part=part).values(at_ms=now, resumed_ms=resumed))
