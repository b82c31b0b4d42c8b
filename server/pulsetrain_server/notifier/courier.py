"""Empties the outbox. Each recipient has a thread of their own, so a slow one holds up nobody else."""

import threading
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Row, delete, select, update

from pulsetrain_server.notifier.sending import Message, send
from pulsetrain_server.notifier.wording import compose
from pulsetrain_server.runtime import metrics
from pulsetrain_server.runtime.logs import Outage, describe, log
from pulsetrain_server.store import outbox
from pulsetrain_server.store.database import Database, now_ms
from pulsetrain_server.store.schema import deliveries, notices, patients, recipients

LEASE_S = 40  # after this, what a dead process was sending is sent again
RETRIES_S = (5, 10, 20, 40, 60, 120, 300)
_GIVE_UP_MS = 86_400_000
_MOST_IN_A_MESSAGE = 1000

_DESCRIBED = select(deliveries, notices.c.kind, *patients.c["name", "reference"]).select_from(
    deliveries.outerjoin(notices).outerjoin(patients, patients.c.id == notices.c.patient_id)
)


def attempt(recipient: Row[Any], message: Message) -> str | None:
    """Returns why it failed, if it did."""
    try:
        failure = send(recipient.url, message)
    except Exception as error:
        log.error("sending to recipient %d broke: %s", recipient.id, describe(error))
        failure = "Apprise cannot use its address"
    metrics.notifications.labels("failed" if failure else "sent").inc()
    if failure:
        log.warning("a message to recipient %d failed: %s", recipient.id, failure)
    return failure


class Courier:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._outage = Outage("sending messages")
        self._threads: dict[int, threading.Thread] = {}

    def step(self) -> None:
        self._threads = {number: thread for number, thread in self._threads.items() if thread.is_alive()}
        with self._db.read() as connection:
            waiting = set(connection.scalars(select(deliveries.c.recipient_id).where(deliveries.c.due_ms <= now_ms())))
        for number in waiting - self._threads.keys():
            self._threads[number] = threading.Thread(target=self._serve, args=(number,), name="courier", daemon=True)
            self._threads[number].start()

    def wait(self, seconds: float) -> None:
        """For each message that is on its way."""
        for thread in list(self._threads.values()):
            thread.join(seconds)

    def _serve(self, recipient_id: int) -> None:
        with self._outage.attempt("notifier"):
            recipient, due = self._claim(recipient_id)
            if recipient and due:
                self._conclude(recipient_id, due, attempt(recipient, compose(recipient, due)))

    def _claim(self, recipient_id: int) -> tuple[Row[Any] | None, Sequence[Row[Any]]]:
        free = select(deliveries.c.id).filter_by(recipient_id=recipient_id).where(deliveries.c.due_ms <= now_ms())
        free = free.order_by(deliveries.c.subject != "red", deliveries.c.id).limit(_MOST_IN_A_MESSAGE)
        with self._db.write() as connection:
            ours = deliveries.c.id.in_(connection.scalars(free.with_for_update(skip_locked=True)).all())
            connection.execute(update(deliveries).where(ours).values(due_ms=now_ms() + 1000 * LEASE_S))
            recipient = connection.execute(select(recipients).filter_by(id=recipient_id)).first()
            return recipient, connection.execute(_DESCRIBED.where(ours).order_by(deliveries.c.id)).all()

    def _conclude(self, recipient_id: int, due: Sequence[Row[Any]], failure: str | None) -> None:
        now = now_ms()
        again = [row for row in due if failure and row.subject != outbox.TEST and row.created_ms > now - _GIVE_UP_MS]
        with self._db.write() as connection:
            connection.execute(update(recipients).filter_by(id=recipient_id).values(tried_ms=now, failure=failure))
            done = {row.id for row in due} - {row.id for row in again}
            connection.execute(delete(deliveries).where(deliveries.c.id.in_(done)))
            if again:
                wait_s = RETRIES_S[min(*(row.attempts for row in again), len(RETRIES_S) - 1)]
                retried = update(deliveries).where(deliveries.c.id.in_([row.id for row in again]))
                connection.execute(retried.values(due_ms=now + 1000 * wait_s, attempts=deliveries.c.attempts + 1))
