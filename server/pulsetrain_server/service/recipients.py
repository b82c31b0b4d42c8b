"""Who is told of alarms when no page is open. An address goes in, and never comes out."""

from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy import Connection, delete, func, insert, select, update

from pulsetrain_server.notifier.sending import service_of
from pulsetrain_server.runtime.errors import ConflictError, NotFoundError
from pulsetrain_server.service.context import Context
from pulsetrain_server.store import outbox
from pulsetrain_server.store.database import now_ms
from pulsetrain_server.store.schema import deliveries, recipients

MOST_RECIPIENTS = 50

_WAITING = select(func.count()).where(deliveries.c.recipient_id == recipients.c.id).scalar_subquery()
_LISTED = select(*(column for column in recipients.c if column.name != "url"), _WAITING.label("waiting"))


class Recipient(BaseModel):
    id: int
    name: str
    service: str = Field(description="what its address is for; the address itself is never given back")
    viewer: str
    red: bool
    yellow: bool
    technical: bool
    after_s: int
    details: bool
    waiting: int = Field(description="what it is yet to be told")
    tried_ms: int | None = Field(description="when a message was last sent to it, or failed")
    failure: str | None = Field(description="why that one failed")


def everyone(context: Context) -> list[Recipient]:
    with context.db.read() as connection:
        rows = connection.execute(_LISTED.order_by(recipients.c.after_s, recipients.c.id))
        return [Recipient(**row._asdict()) for row in rows]


def add(context: Context, **columns: Any) -> Recipient:
    columns["service"] = service_of(columns["url"])
    with context.db.write() as connection:
        if connection.execute(select(func.count()).select_from(recipients)).scalar_one() >= MOST_RECIPIENTS:
            raise ConflictError(f"there can be at most {MOST_RECIPIENTS} recipients")
        return _get(connection, connection.execute(insert(recipients).returning(recipients.c.id), columns).scalar_one())


def change(context: Context, recipient_id: int, **columns: Any) -> Recipient:
    if "url" in columns:
        columns |= {"service": service_of(columns["url"]), "tried_ms": None, "failure": None}
    unwanted = [subject for subject in outbox.SUBJECTS.values() if columns.get(subject) is False]
    theirs = deliveries.c.recipient_id == recipient_id
    with context.db.write() as connection:
        if columns:
            connection.execute(update(recipients).filter_by(id=recipient_id).values(columns))
        connection.execute(delete(deliveries).where(theirs, deliveries.c.subject.in_(unwanted)))
        if "url" in columns:  # what failed at the old address need not wait
            connection.execute(update(deliveries).where(theirs, deliveries.c.attempts > 0).values(due_ms=now_ms()))
        return _get(connection, recipient_id)


def remove(context: Context, recipient_id: int) -> Recipient:
    with context.db.write() as connection:
        recipient = _get(connection, recipient_id)
        connection.execute(delete(recipients).filter_by(id=recipient_id))
    return recipient


def send_test(context: Context, recipient_id: int) -> Recipient:
    """By the same way as an alarm, so that it proves that way."""
    with context.db.write() as connection:
        outbox.add(connection, outbox.TEST, recipients.c.id == recipient_id, at_once=True)
        return _get(connection, recipient_id)


def _get(connection: Connection, recipient_id: int) -> Recipient:
    row = connection.execute(_LISTED.where(recipients.c.id == recipient_id)).first()
    if row is None:
        raise NotFoundError(f"there is no recipient {recipient_id}")
    return Recipient(**row._asdict())
