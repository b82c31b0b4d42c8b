"""Whether a patient is being heard from and, if not, whether that is down to their node or to the server."""

from typing import Any

from sqlalchemy import Connection, Row, select

from pulsetrain_server.service import models
from pulsetrain_server.service.context import Context
from pulsetrain_server.store import watch
from pulsetrain_server.store.database import now_ms
from pulsetrain_server.store.queues import SUSPECT_ATTEMPTS
from pulsetrain_server.store.schema import inbox, streams
from pulsetrain_server.store.state import Vitals
from pulsetrain_server.worker.housekeeping import silence_ms

COLUMNS = streams.c["node_id", "ended_ms", "seen_ms", "silent", "vitals"]  # what `state_of` reads


class Presence:
    def __init__(self, context: Context, connection: Connection) -> None:
        self.watch = watch.look(connection)
        self.stale_ms = now_ms() - silence_ms(context.settings.interval_s)
        self._failing: set[int] = set()  # nodes that speak, but whose messages the worker cannot take
        if not self.watch.cause:
            failing = (inbox.c.attempts > SUSPECT_ATTEMPTS, inbox.c.received_ms > self.stale_ms, inbox.c.data != b"")
            self._failing.update(connection.scalars(select(inbox.c.node_id).where(*failing)))

    def state_of(self, row: Row[Any]) -> models.State:
        if row.node_id is None or row.ended_ms is not None:
            return "ended"
        if self.watch.cause:
            return "unwatched"
        if row.seen_ms is None:
            return "waiting"
        vitals: Vitals = row.vitals
        if row.seen_ms + 1000 * vitals.get("batch_s", 0) < self.stale_ms:
            if row.node_id in self._failing:
                return "unwatched"
            # After the server's own outage each node gets its time to speak.
            return "waiting" if self.watch.since_ms > self.stale_ms and not row.silent else "offline"
        if vitals.get("gap") == "lead-off":
            return "lead-off"
        if not vitals.get("window"):
            return "waiting"
        return "training" if vitals["training"] else "live"
