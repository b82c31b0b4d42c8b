"""What recipients are yet to be told. A row is written with the change that it tells of, and deleted once sent."""

from collections.abc import Collection
from functools import lru_cache

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    Insert,
    Text,
    bindparam,
    cast,
    delete,
    insert,
    select,
    update,
)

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
    connection.execute(_adding(to, at_once), {"notice": notice_id, "about": subject, "now": now_ms()})


@lru_cache(maxsize=16)
def _adding(to: ColumnElement[bool], at_once: bool) -> Insert:
    notice, now = (bindparam(name, type_=BigInteger) for name in ("notice", "now"))
    subject = bindparam("about", type_=Text)
    same = (deliveries.c.notice_id == notice) | (deliveries.c.notice_id.is_(None) & cast(notice, BigInteger).is_(None))
    waiting = select(deliveries.c.recipient_id).where(same, deliveries.c.subject == subject)
    rows = select(recipients.c.id, notice, subject, now, now if at_once else now + 1000 * recipients.c.after_s)
    names = ["recipient_id", "notice_id", "subject", "created_ms", "due_ms"]
    return insert(deliveries).from_select(names, rows.where(to, recipients.c.id.not_in(waiting)))


def add_notice(connection: Connection, notice_id: int, priority: int) -> None:
    add(connection, SUBJECTS[priority], recipients.c[SUBJECTS[priority]], notice_id)


def cancel(connection: Connection, notice_id: int) -> None:
    connection.execute(delete(deliveries).filter_by(notice_id=notice_id))


def pass_on(connection: Connection, notice_ids: Collection[int], to: int) -> None:
    connection.execute(update(deliveries).where(deliveries.c.notice_id.in_(notice_ids)).values(notice_id=to))
