"""What recipients are yet to be told. A row is written with the change that it tells of, and deleted once sent."""

from collections.abc import Collection

from sqlalchemy import BigInteger, ColumnElement, Connection, delete, insert, literal, select, update

from pulsetrain_server.store.database import now_ms
from pulsetrain_server.store.schema import deliveries, recipients
from pulsetrain_server.store.state import RED, TECHNICAL, YELLOW

HELD, HELD_RED = "held", "held red"
TEST, UNWATCHED, WATCHED, DISK_LOW = "test", "unwatched", "watched", "disk low"
SUBJECTS = {RED: "red", YELLOW: "yellow", TECHNICAL: "technical"}  # each is also a column of `recipients`
# A server that watches nobody hides red alarms, and is a technical fault.
HEARS_OF_OUTAGES = recipients.c.red | recipients.c.technical


def add(
    connection: Connection, subject: str, to: ColumnElement[bool], notice_id: int | None = None, at_once: bool = False
) -> None:
    """Each recipient gets it after their own delay, unless the same is already waiting for them."""
    now = literal(now_ms(), BigInteger)
    waiting = select(deliveries.c.recipient_id).filter_by(notice_id=notice_id, subject=subject)
    due = now if at_once else now + 1000 * recipients.c.after_s
    rows = select(recipients.c.id, literal(notice_id, BigInteger), literal(subject), now, due)
    names = ["recipient_id", "notice_id", "subject", "created_ms", "due_ms"]
    connection.execute(insert(deliveries).from_select(names, rows.where(to, recipients.c.id.not_in(waiting))))


def add_notice(connection: Connection, notice_id: int, priority: int) -> None:
    add(connection, SUBJECTS[priority], recipients.c[SUBJECTS[priority]], notice_id)


def cancel(connection: Connection, notice_id: int) -> None:
    connection.execute(delete(deliveries).filter_by(notice_id=notice_id))


def pass_on(connection: Connection, notice_ids: Collection[int], to: int) -> None:
    connection.execute(update(deliveries).where(deliveries.c.notice_id.in_(notice_ids)).values(notice_id=to))
