"""Claiming jobs from the inbox and the trainings table.

A claim is a lease, so the job of a worker that died comes free again. Finishing deletes the row in the same
transaction as the job's effects, and only under the same claim, so each job takes effect exactly once.
"""

import secrets
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, TypeVar

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    Executable,
    Select,
    Table,
    bindparam,
    case,
    delete,
    func,
    insert,
    select,
    update,
)

from pulsetrain_server.store.database import Database, now_ms
from pulsetrain_server.store.lists import among
from pulsetrain_server.store.rows import InboxJob, TrainingJob
from pulsetrain_server.store.schema import inbox, trainings

# A job that keeps failing is never dropped, only tried less often.
LEASES_S = (5, 5, 5, 10, 20, 60, 300, 3600)
# A job claimed this often may be what kills its worker, so it runs apart from the others.
SUSPECT_ATTEMPTS = 2
# The inbox has three tiers. A message's turn is the Unix time of its arrival, plus one of these or nothing.
PRESSING_MS = -(1 << 50)  # watched or urgent
LATE_MS = 1 << 50  # from a backlog
_BUSY_MS = 200
_FRONT = 2000  # jobs; one that keeps failing is among the oldest
_NEXT = (
    select(inbox.c.turn_ms)
    .where(
        inbox.c.turn_ms.between(bindparam("tier"), LATE_MS - 1),
        inbox.c.data != b"",
        inbox.c.attempts <= SUSPECT_ATTEMPTS,
    )
    .order_by(inbox.c.turn_ms)
    .limit(1)
)
_UNCLAIMED = (
    select(inbox.c.id)
    .where(among(inbox.c.turn_ms, "turns"), inbox.c.claimed_until_ms == 0)
    .where(among(inbox.c.node_id, "nodes"))
    .with_for_update(skip_locked=True)
)
_HURRY = update(inbox).where(among(inbox.c.id, "ids")).values(turn_ms=inbox.c.turn_ms + PRESSING_MS)

Job = TypeVar("Job", InboxJob, TrainingJob)


class _Statements(NamedTuple):
    any_free: Select[Any]
    choose: Select[Any]
    lease: Executable
    finish: Executable


@cache
def _statements(queue: Table, limit: int = 1, only: ColumnElement[bool] | None = None) -> _Statements:
    """Built once, since that takes longer than running them."""
    now, chosen = bindparam("now", type_=BigInteger), among(queue.c.id, "ids")
    free = select(queue.c.id).where(queue.c.claimed_until_ms <= now, *([] if only is None else [only]))
    free = free.order_by(queue.c.turn_ms if queue is inbox else queue.c.id)
    lease_s = case(dict(enumerate(LEASES_S)), value=queue.c.attempts, else_=LEASES_S[-1])
    leased = {
        "claimed_until_ms": now + 1000 * lease_s.cast(BigInteger),
        "attempts": case((queue.c.attempts < len(LEASES_S), queue.c.attempts + 1), else_=len(LEASES_S)),
        "claim": bindparam("ours"),
    }
    return _Statements(
        free.limit(1),
        free.limit(limit).with_for_update(skip_locked=True),
        update(queue).where(chosen).values(leased).returning(queue),
        delete(queue).where(chosen, queue.c.claim == bindparam("ours")).returning(queue.c.id),
    )


def claim(
    db: Database, kind: type[Job], limit: int, only: ColumnElement[bool] | None = None, **values: object
) -> list[Job]:
    """`only` is a constant, and `values` are for its parameters."""
    statements = _statements(kind.table, limit, only)
    with db.connection() as connection:  # an idle worker takes no write lock
        if connection.scalar(statements.any_free, values | {"now": now_ms()}) is None:
            return []
    with db.write() as connection:
        chosen = connection.scalars(statements.choose, values | {"now": now_ms()}).all()
        lease = {"ids": chosen, "now": now_ms(), "ours": secrets.randbits(62) + 1}
        return [kind.of(row) for row in connection.execute(statements.lease, lease)]


def finish(connection: Connection, jobs: Sequence[Job]) -> set[int]:
    """Delete jobs of one claim. Returns the ids that were still ours."""
    if not jobs:
        return set()
    ours = {"ids": [job.id for job in jobs], "ours": jobs[0].claim}
    return set(connection.scalars(_statements(jobs[0].table).finish, ours))


def put_back(connection: Connection, jobs: Sequence[InboxJob]) -> None:
    """Another worker holds these jobs' nodes. They come free again shortly, and this attempt does not count."""
    if jobs:
        again = {"claim": 0, "claimed_until_ms": now_ms() + _BUSY_MS, "attempts": inbox.c.attempts - 1}
        ours = inbox.c.id.in_([job.id for job in jobs]), inbox.c.claim == jobs[0].claim
        connection.execute(update(inbox).where(*ours).values(again))


def remind(connection: Connection, node_ids: Collection[int], after_ms: int = 0) -> None:
    """Have a worker send these nodes whatever they should be told."""
    now = now_ms()
    row = {"received_ms": now, "turn_ms": now + after_ms, "data": b""}
    if node_ids:
        rows = [row | {"node_id": node, "claimed_until_ms": after_ms and now + after_ms} for node in node_ids]
        connection.execute(insert(inbox), rows)


def waiting_since(connection: Connection) -> int | None:
    """Since when a message has been due. Backlogs do not count, nor does a message that keeps failing."""
    fronts = (connection.scalar(_NEXT, {"tier": tier}) for tier in (PRESSING_MS, 0))
    return min((front % LATE_MS for front in fronts if front is not None), default=None)


def is_behind(connection: Connection, by_ms: int) -> bool:
    return (since := waiting_since(connection)) is not None and since < now_ms() - by_ms


def hurry(connection: Connection, turns: Mapping[int, int]) -> None:
    """Make ordinary messages pressing, if they still wait. `turns` has each one's, by its node."""
    if free := connection.scalars(_UNCLAIMED, {"nodes": list(turns), "turns": list(turns.values())}).all():
        connection.execute(_HURRY, {"ids": free})


def backlog(connection: Connection) -> dict[str, int]:
    """An outage can leave a million late messages, so those are counted by their index alone."""
    counted, late = select(func.count()).select_from(inbox), inbox.c.turn_ms >= LATE_MS
    fresh = connection.scalar(counted.where(~late, inbox.c.data != b"")) or 0
    front = select(inbox.c.attempts).order_by(inbox.c.turn_ms).limit(_FRONT).subquery()
    return {
        "inbox": fresh + (behind := connection.scalar(counted.where(late)) or 0),
        "late": behind,
        "failing": connection.scalar(select(func.count()).where(front.c.attempts > SUSPECT_ATTEMPTS)) or 0,
        "trainings": connection.scalar(select(func.count()).select_from(trainings)) or 0,
    }
