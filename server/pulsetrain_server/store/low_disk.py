"""The alarm of low disk space. It is a row of `heartbeats`, so that any process's disk shows on every page."""

from sqlalchemy import Connection, select, update

from pulsetrain_server.store import outbox
from pulsetrain_server.store.database import Database, insert_if_new, now_ms
from pulsetrain_server.store.schema import heartbeats
from pulsetrain_server.store.watch import DEAD_MS

_TELL_EVERY_MS = 86_400_000
_ROW = heartbeats.c.part == outbox.DISK_LOW  # its `resumed_ms` is when recipients were last told


def report(db: Database) -> None:
    """Call every few seconds while space is low."""
    now = now_ms()
    with db.write() as connection:
        insert_if_new(connection, heartbeats, {"part": outbox.DISK_LOW, "at_ms": now, "resumed_ms": 0})
        connection.execute(update(heartbeats).where(_ROW).values(at_ms=now))
        due = update(heartbeats).where(_ROW, heartbeats.c.resumed_ms < now - _TELL_EVERY_MS)
        if connection.execute(due.values(resumed_ms=now)).rowcount:
            outbox.add(connection, outbox.DISK_LOW, outbox.HEARS_OF_OUTAGES)


def is_reported(connection: Connection) -> bool:
    return (connection.scalar(select(heartbeats.c.at_ms).where(_ROW)) or 0) > now_ms() - DEAD_MS
