"""What the passing of time calls for: notices of silent nodes, and removing what is older than retention."""

import threading
import time

from sqlalchemy import func, select, update

from pulsetrain_server.runtime import metrics
from pulsetrain_server.runtime.logs import Outage
from pulsetrain_server.runtime.settings import Settings
from pulsetrain_server.store import queues, watch
from pulsetrain_server.store.database import Database, now_ms
from pulsetrain_server.store.rows import StreamRow
from pulsetrain_server.store.schema import notices, streams
from pulsetrain_server.worker.notices import begin_silence, end_silence
from pulsetrain_server.worker.retention import remove_older_than

_EVERY_S = 2
_RETENTION_EVERY_S = 600
_DAY_MS = 86_400_000


def silence_ms(interval_s: int) -> int:
    """A node is silent once it has missed two messages."""
    return 1000 * (2 * max(interval_s, 10) + 15)


def notice_silent_nodes(db: Database, interval_s: int) -> None:
    heard_ms, since_ms = func.coalesce(streams.c.seen_ms, streams.c.started_ms), now_ms() - silence_ms(interval_s)
    resting_ms = 1000 * func.coalesce(streams.c.vitals["batch_s"].as_integer(), 0)
    quiet = (
        streams.c.ended_ms.is_(None),
        streams.c.patient_id.is_not(None),
        ~streams.c.silent,
        heard_ms < since_ms,  # which spares most rows the reading of their JSON
        heard_ms + resting_ms < since_ms,
    )
    with db.read() as connection:
        cause, resumed_ms = watch.look(connection)
        if cause or resumed_ms > since_ms:  # the silence may be the server's own
            return
        if connection.scalar(select(streams.c.id).where(*quiet).limit(1)) is None:
            return
    with db.write() as connection:
        free = select(streams.c.id).where(*quiet).limit(500).with_for_update(skip_locked=True, key_share=True)
        marked = update(streams).where(streams.c.id.in_(free)).values(silent=True).returning(streams)
        for row in connection.execute(marked).all():
            begin_silence(connection, StreamRow.of(row))


def release_ended(db: Database) -> None:
    """Nothing holds for a patient who is no longer monitored. What was not seen to end still says so."""
    held = select(notices.c.id).join(streams).where(notices.c.holding > 0, streams.c.ended_ms.is_not(None))
    with db.read() as connection:
        if connection.scalar(held.limit(1)) is None:
            return
    with db.write() as connection:
        free = held.limit(500).with_for_update(of=notices, skip_locked=True, key_share=True)
        ours = notices.c.id.in_(connection.scalars(free).all())
        for row in connection.execute(select(streams).join(notices).where(ours, notices.c.value.is_(None))).all():
            end_silence(connection, StreamRow.of(row), row.ended_ms)
        connection.execute(update(notices).where(ours, notices.c.holding > 0).values(holding=None, course="unknown"))


def keep_house(db: Database, settings: Settings, stopping: threading.Event) -> None:
    outage = Outage("housekeeping")
    # While the server was down no node could be heard, so each gets its time to speak first.
    listened_at = time.monotonic() + silence_ms(settings.interval_s) / 1000
    retention_at = 0.0
    while not stopping.wait(_EVERY_S):
        with outage.attempt("housekeeping"):
            with db.read() as connection:
                for queue, length in queues.backlog(connection).items():
                    metrics.backlog.labels(queue).set(length)
            release_ended(db)
            if time.monotonic() >= listened_at:
                notice_silent_nodes(db, settings.interval_s)
            if settings.retention_days and time.monotonic() >= retention_at:
                remove_older_than(db, now_ms() - round(settings.retention_days * _DAY_MS))
                retention_at = time.monotonic() + _RETENTION_EVERY_S
