"""Runs in every process, whatever its roles, so that any one that is left can say that the others have gone."""

import threading
import time
from collections.abc import Callable, Collection, Sequence
from typing import Any

from sqlalchemy import Row, delete, select, update

from pulsetrain_server.notifier.courier import Courier, attempt
from pulsetrain_server.notifier.wording import of_the_server
from pulsetrain_server.runtime import metrics
from pulsetrain_server.runtime.logs import Outage, log
from pulsetrain_server.store import outbox, watch
from pulsetrain_server.store.database import Database, insert_if_new, now_ms
from pulsetrain_server.store.schema import deliveries, heartbeats, notices, recipients, streams
from pulsetrain_server.store.state import RED
from pulsetrain_server.worker.alarm_rules import RATE_KINDS, REMIND_S, is_extreme
from pulsetrain_server.worker.notices import sound_again

STARTING_S = 30  # the other parts may be starting too
RECOVERED_MS = 15_000  # so that a fault that comes and goes is one message
CUT_OFF_S = 45
_EVERY_S = 0.5
_OUTAGE = "outage"  # a row of `heartbeats` while recipients have been told of one


def remind(db: Database) -> None:
    """Sound again the red conditions that have outlasted their acknowledgement."""
    due = (notices.c.holding == RED, notices.c.acknowledged_ms <= now_ms() - 1000 * REMIND_S)
    held = select(*notices.c["id", "kind"], streams.c.vitals).join(streams).where(*due, streams.c.ended_ms.is_(None))
    with db.read() as connection:
        numbers = [row.id for row in connection.execute(held) if not _has_eased(row.kind, row.vitals.get("rate"))]
    if numbers:
        with db.write() as connection:
            free = select(notices).where(notices.c.id.in_(numbers), *due)
            for row in connection.execute(free.with_for_update(skip_locked=True, key_share=True)).all():
                sound_again(connection, row, RED, "holds")


def _has_eased(kind: str, rate: float | None) -> bool:
    return kind in RATE_KINDS and rate is not None and not is_extreme(kind, rate)


def report_outage(db: Database) -> None:
    """Tell the recipients, once, that nobody is being watched, and later that this is over."""
    marker, now = heartbeats.c.part == _OUTAGE, now_ms()
    with db.read() as connection:
        cause = watch.look(connection).cause
        cause = cause if cause and watch.count_monitored(connection, 1) else None
        marked_ms = connection.scalar(select(heartbeats.c.at_ms).where(marker))
    metrics.unwatched.set(cause is not None)
    if cause and (marked_ms is None or marked_ms < now - 1000 * watch.BEAT_S):
        with db.write() as connection:
            if insert_if_new(connection, heartbeats, {"part": _OUTAGE, "at_ms": now, "resumed_ms": 0}):
                log.error("nobody is being watched: %s", watch.REASONS[cause])
                connection.execute(delete(deliveries).filter_by(subject=outbox.WATCHED))
                outbox.add(connection, outbox.UNWATCHED, outbox.HEARS_OF_OUTAGES)
            connection.execute(update(heartbeats).where(marker).values(at_ms=now))
    elif not cause and marked_ms is not None and marked_ms < now - RECOVERED_MS:
        with db.write() as connection:
            if connection.execute(delete(heartbeats).where(marker)).rowcount:
                log.warning("patients are being watched again")
                unsent = delete(deliveries).filter_by(subject=outbox.UNWATCHED).returning(deliveries.c.recipient_id)
                told = recipients.c.id.not_in(connection.scalars(unsent).all())
                outbox.add(connection, outbox.WATCHED, outbox.HEARS_OF_OUTAGES & told, at_once=True)


class Notifier:
    def __init__(self, db: Database, working: Callable[[], Collection[str]]) -> None:
        """`working` names the parts of `watch.PARTS` that work in this process just now."""
        self.outage = Outage("the notifier")
        self._db, self._working = db, working
        self._courier = Courier(db)
        self._started_at = self._worked_at = time.monotonic()
        self._beaten: tuple[Collection[str], float] | None = None
        self._last_resort: Sequence[Row[Any]] = []

    def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            with self.outage.attempt("notifier"):
                self._beat()
                remind(self._db)
                if time.monotonic() > self._started_at + STARTING_S:
                    report_outage(self._db)
                self._courier.step()
                self._worked_at = time.monotonic()
            stopping.wait(_EVERY_S)
        self._courier.wait(1)

    def guard(self, stopping: threading.Event) -> None:
        """If the database is gone or locked, so is the outbox. Then tell the recipients last known, from memory."""
        told: set[int] = set()
        tried_at: dict[int, float] = {}

        def tell(recipient: Row[Any]) -> None:
            if not attempt(recipient, of_the_server(outbox.UNWATCHED, recipient.viewer)):
                told.add(recipient.id)

        while not stopping.wait(_EVERY_S):
            cut_off_s = time.monotonic() - self._worked_at
            if cut_off_s < CUT_OFF_S:
                if told:
                    with self.outage.attempt("notifier"), self._db.write() as connection:
                        outbox.add(connection, outbox.WATCHED, recipients.c.id.in_(told), at_once=True)
                told.clear()
                tried_at.clear()
            for recipient in self._last_resort:
                due_s = tried_at.get(recipient.id, recipient.after_s) + CUT_OFF_S
                if recipient.id not in told and cut_off_s >= due_s:
                    tried_at[recipient.id] = cut_off_s
                    threading.Thread(target=tell, args=(recipient,), name="courier", daemon=True).start()

    def _beat(self) -> None:
        parts, now = self._working(), time.monotonic()
        if self._beaten and self._beaten[0] == parts and now < self._beaten[1] + watch.BEAT_S:
            return
        with self._db.write() as connection:
            if not self._beaten:
                watch.expect_beats(connection)
            watch.beat(connection, parts)
            everyone = connection.execute(select(recipients).where(outbox.HEARS_OF_OUTAGES)).all()
            self._last_resort = everyone if everyone and watch.count_monitored(connection, 1) else []
        self._beaten = parts, now
