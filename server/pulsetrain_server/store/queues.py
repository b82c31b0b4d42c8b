"""Claiming jobs from the inbox and the trainings table.

A claim is a lease, so the job of a worker that died comes free again. Finishing deletes the row in the same
transaction as the job's effects, and only under the same claim, so each job takes effect exactly once.
"""

import secrets
from collections.abc import Collection, Sequence
from typing import TypeVar

from sqlalchemy import ColumnElement, Connection, case, delete, func, insert, select, update

from pulsetrain_server.store.database import Database, now_ms
from pulsetrain_server.store.rows import InboxJob, TrainingJob
from pulsetrain_server.store.schema import inbox, trainings

# A job that keeps failing is never dropped, only tried less often.
LEASES_S = (5, 5, 5, 10, 20, 60, 300, 3600)
# A job claimed this often may be what kills its worker, so it runs apart from the others.
SUSPECT_ATTEMPTS = 2
LATE_MS = 1 << 50  # added to the turn of a message from a backlog, so that every other goes first
_BUSY_MS = 200
_FRONT = 2000  # jobs; one that keeps failing is among the oldest

Job = TypeVar("Job", InboxJob, TrainingJob)


def claim(db: Database, kind: type[Job], limit: int, *conditions: ColumnElement[bool]) -> list[Job]:
    queue, now = kind.table, now_ms()
    free = (
        select(queue.c.id)
        .where(queue.c.claimed_until_ms <= now, *conditions)
        .order_by(queue.c.turn_ms if queue is inbox else queue.c.id)
        .limit(limit)
    )
    with db.connection() as connection:  # an idle worker takes no write lock
        if connection.scalar(free.limit(1)) is None:
            return []
    lease_s = case(dict(enumerate(LEASES_S)), value=queue.c.attempts, else_=LEASES_S[-1])
    with db.write() as connection:
        chosen = connection.scalars(free.with_for_update(skip_locked=True)).all()
        claimed = connection.execute(
            update(queue)
            .where(queue.c.id.in_(chosen))
            .values(
                claim=secrets.randbits(62) + 1,
                claimed_until_ms=now_ms() + 1000 * lease_s.cast(queue.c.claimed_until_ms.type),
                attempts=case((queue.c.attempts < len(LEASES_S), queue.c.attempts + 1), else_=len(LEASES_S)),
            )
            .returning(queue)
        )
        return [kind.of(row) for row in claimed]


def finish(connection: Connection, jobs: Sequence[Job]) -> set[int]:
    """Delete jobs of one claim. Returns the ids that were still ours."""
    if not jobs:
        return set()
    queue = jobs[0].table
    return set(connection.scalars(delete(queue).where(_still_ours(jobs)).returning(queue.c.id)))


def put_back(connection: Connection, jobs: Sequence[InboxJob]) -> None:
    """Another worker holds these jobs' nodes. They come free again shortly, and this attempt does not count."""
    if jobs:
        again = {"claim": 0, "claimed_until_ms": now_ms() + _BUSY_MS, "attempts": inbox.c.attempts - 1}
        connection.execute(update(inbox).where(_still_ours(jobs)).values(again))


def _still_ours(jobs: Sequence[Job]) -> ColumnElement[bool]:
    queue = jobs[0].table
    return queue.c.id.in_([job.id for job in jobs]) & (queue.c.claim == jobs[0].claim)


def remind(connection: Connection, node_ids: Collection[int], after_ms: int = 0) -> None:
    """Have a worker send these nodes whatever they should be told."""
    now = now_ms()
    row = {"received_ms": now, "turn_ms": now + after_ms, "data": b""}
    if node_ids:
        rows = [row | {"node_id": node, "claimed_until_ms": after_ms and now + after_ms} for node in node_ids]
        connection.execute(insert(inbox), rows)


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
