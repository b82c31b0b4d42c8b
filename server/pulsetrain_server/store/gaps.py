"""Keeps the gaps table equal to the samples that no message holds, in whatever order messages come."""

from typing import NamedTuple

from sqlalchemy import Connection, bindparam, delete, insert, select

from pulsetrain_server.store.schema import gaps

NOT_RECEIVED = "not received"
UNDECODABLE = "undecodable"
PAPER_PROFILE = "paper profile"
RESTARTED = "node restarted"
NOT_MONITORED = "not monitored"

_FIND = (
    select(*gaps.c["first", "stop", "cause"])
    .where(gaps.c.boot_id == bindparam("boot"), gaps.c.stop > bindparam("low"), gaps.c.first < bindparam("high"))
    .order_by(gaps.c.stop)
)
_ADD = insert(gaps)
_REMOVE = delete(gaps).where(gaps.c.boot_id == bindparam("boot"), gaps.c.stop == bindparam("end"))


class Hole(NamedTuple):
    first: int
    stop: int
    cause: str


def find(connection: Connection, boot_id: int, first: int, stop: int) -> list[Hole]:
    """The gaps that overlap a range, whole and in order."""
    return [Hole(*row) for row in connection.execute(_FIND, {"boot": boot_id, "low": first, "high": stop})]


def account(connection: Connection, boot_id: int, known: int, first: int, stop: int, cause: str | None) -> None:
    """Record that a range was received (`cause` None) or is missing, in a boot accounted for up to `known`.

    Received samples win over any gap, and the first cause given for a gap stands.
    """
    if first == known and cause is None:
        return
    before = find(connection, boot_id, min(first, known) - 1, stop + 1)
    after: list[Hole] = []
    for hole in [*before, Hole(known, stop, NOT_RECEIVED)]:
        inside = cause if cause is None or hole.cause == NOT_RECEIVED else hole.cause
        _append(after, hole.first, min(hole.stop, first), hole.cause)
        _append(after, max(hole.first, first), min(hole.stop, stop), inside)
        _append(after, max(hole.first, stop), hole.stop, hole.cause)
    if removed := [{"boot": boot_id, "end": hole.stop} for hole in before if hole not in after]:
        connection.execute(_REMOVE, removed)
    if added := [{"boot_id": boot_id, **hole._asdict()} for hole in after if hole not in before]:
        connection.execute(_ADD, added)


def _append(holes: list[Hole], first: int, stop: int, cause: str | None) -> None:
    if cause is None or first >= stop:
        return
    if holes and holes[-1].stop == first and holes[-1].cause == cause:
        first = holes.pop().first
    holes.append(Hole(first, stop, cause))
