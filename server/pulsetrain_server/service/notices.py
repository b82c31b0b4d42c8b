"""Listing and acknowledging notices, and what the banner on every page says."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, case, func, select, union_all, update

from pulsetrain_server.runtime import disk
from pulsetrain_server.runtime.errors import ConflictError, NotFoundError
from pulsetrain_server.service import held, models, presence
from pulsetrain_server.service.context import Context
from pulsetrain_server.service.presence import Presence
from pulsetrain_server.store import low_disk, outbox, watch
from pulsetrain_server.store.database import now_ms
from pulsetrain_server.store.schema import notice_episodes, notices, patients, recipients, streams
from pulsetrain_server.store.state import RED, TECHNICAL, YELLOW
from pulsetrain_server.worker.alarm_rules import LEAD_OFF, SILENT

PRIORITIES: dict[int, models.Priority] = {RED: "red", YELLOW: "yellow", TECHNICAL: "technical"}
_LATE_MS = 120_000

_NAMED = select(notices, patients.c.name.label("patient_name"), *presence.COLUMNS).select_from(
    notices.join(patients, patients.c.id == notices.c.patient_id).join(streams, streams.c.id == notices.c.stream_id)
)
_OPEN = notices.c.acknowledged_ms.is_(None)
_SILENCED = notices.c.holding.in_(PRIORITIES) & notices.c.acknowledged_ms.is_not(None)
# Once acknowledged, a notice counts for what still holds, and no longer for the worst that was in it.
_PRESENT_PRIORITY = case((_OPEN, notices.c.priority), else_=notices.c.holding)
# Of one priority: what goes on, then fibrillation, which has often come with a run that sounded later.
_WITHIN_PRIORITY = (notices.c.holding.is_(None), notices.c.kind != "vf", notices.c.sounded_ms.desc())
_BY_URGENCY = (_PRESENT_PRIORITY.nulls_last(), *_WITHIN_PRIORITY)


def search(
    context: Context,
    patient_ids: Collection[int] | None,
    still_open: bool | None = None,
    start_ms: int | None = None,
    end_ms: int | None = None,
    offset: int = 0,
    limit: int = 100,
    active: bool | None = None,
    technical: bool | None = None,
    urgent_first: bool = False,
) -> models.NoticePage:
    conditions = _among(patient_ids)
    for wanted, condition in (
        (still_open, _OPEN),
        (active, _OPEN | _SILENCED if active else _PRESENT_PRIORITY.is_not(None)),  # indexes serve the first
        (technical, notices.c.priority == TECHNICAL),
    ):
        if wanted is not None:
            conditions.append(condition if wanted else ~condition)
    if start_ms is not None:
        conditions.append(notices.c.end_ms >= start_ms)
    if end_ms is not None:
        conditions.append(notices.c.start_ms < end_ms)
    order = (*(_BY_URGENCY[:2] if urgent_first else ()), notices.c.start_ms.desc(), notices.c.id.desc())
    page = _NAMED.where(*conditions).order_by(*order).offset(offset).limit(limit)
    with context.db.read() as connection:
        total = connection.execute(select(func.count()).select_from(notices).where(*conditions)).scalar_one()
        present = Presence(context, connection)
        return models.NoticePage(total=total, items=[_notice(row, present) for row in connection.execute(page)])


def get(context: Context, notice_id: int) -> models.NoticeDetail:
    parts = select(notice_episodes).filter_by(notice_id=notice_id).order_by(notice_episodes.c.first)
    with context.db.read() as connection:
        row = connection.execute(_NAMED.where(notices.c.id == notice_id)).first()
        if row is None:
            raise NotFoundError(f"there is no notice {notice_id}")
        episodes = [_episode(row, part.first, part.stop, part.value, part.beats) for part in connection.execute(parts)]
        return models.NoticeDetail(**dict(_notice(row, Presence(context, connection))), episodes=episodes)


def acknowledge(context: Context, notice_id: int, account: str, note: str, sounded_ms: int | None = None) -> None:
    """With `sounded_ms`, only if it has not sounded again since."""
    unacknowledged = update(notices).filter_by(id=notice_id, acknowledged_ms=None)
    if sounded_ms is not None:
        unacknowledged = unacknowledged.filter_by(sounded_ms=sounded_ms)
    seen = {"note": note, "seen_value": notices.c.value, "seen_s": notices.c.total_s}
    with context.db.write() as connection:
        done = connection.execute(unacknowledged.values(acknowledged_ms=now_ms(), acknowledged_by=account, **seen))
        if done.rowcount:
            outbox.cancel(connection, notice_id)
            return
    if other := get(context, notice_id).acknowledged_by:
        raise ConflictError(f"{other} has already acknowledged this notice")
    raise ConflictError("this alarm has changed since you saw it: look at it again")


def summarise(context: Context, patient_ids: Collection[int] | None) -> models.Alarms:
    """Every page asks every few seconds, so the counts come from indexes."""
    among = _among(patient_ids)
    with context.db.read() as connection:
        opened = _counts(connection, notices.c.priority, _OPEN, *among)
        silenced = _counts(connection, notices.c.holding, _SILENCED, *among)
        # What sounds comes first, and then what has been silenced. Technical alarms give way to the patient's.
        choices = [(_OPEN & (notices.c.priority == each), each == TECHNICAL, 0, each) for each in opened]
        choices += [(_SILENCED & (notices.c.holding == each), each == TECHNICAL, 1, each) for each in silenced]
        present, foremost = Presence(context, connection), None
        if choices:
            chosen = min(choices, key=lambda choice: choice[1:])[0]
            gravest = select(notices.c.id).where(chosen, *among).order_by(*_WITHIN_PRIORITY).limit(1)
            foremost = _notice(
                connection.execute(_NAMED.where(notices.c.id == connection.scalar(gravest))).one(), present
            )
        cause, unwatched = present.watch.cause, None
        if cause and watch.count_monitored(connection, 1):
            unwatched = models.Unwatched(cause=cause, reason=watch.REASONS[cause], since_ms=present.watch.since_ms)
        return models.Alarms(
            now_ms=now_ms(),
            open={name: opened.get(number, 0) for number, name in PRIORITIES.items()},
            silenced={name: silenced.get(number, 0) for number, name in PRIORITIES.items()},
            foremost=foremost,
            unwatched=unwatched,
            held=held.summarise(connection),
            failing_recipients=connection.execute(select(func.count(recipients.c.failure))).scalar_one(),
            # A disk that is already full cannot be reported through the database.
            disk_low=low_disk.is_reported(connection) or disk.is_low(context.settings.data_dir),
        )


def priorities_by_patient(connection: Connection, patient_ids: Collection[int] | None) -> dict[int, int]:
    """The most urgent priority that is open or still holds."""
    among = _among(patient_ids)
    active = union_all(
        select(notices.c.patient_id, notices.c.priority).where(_OPEN, *among),
        select(notices.c.patient_id, notices.c.holding).where(_SILENCED, *among),
    ).subquery()
    query = select(active.c.patient_id, func.min(active.c.priority)).group_by(active.c.patient_id)
    return dict(connection.execute(query).all())


def active_by_patient(
    connection: Connection, present: Presence, patient_ids: Collection[int]
) -> tuple[dict[int, list[models.Notice]], dict[int, dict[str, int]]]:
    """Of each kind that is open or still holds, the most urgent notice; and how many of each kind are open."""
    of_a_kind = (notices.c.patient_id, notices.c.kind)
    ranked = (
        select(
            notices.c.id,
            func.row_number().over(partition_by=of_a_kind, order_by=_BY_URGENCY).label("place"),
            func.count(case((_OPEN, 1))).over(partition_by=of_a_kind).label("opened"),
        )
        # Written so that only the patients' index can serve it.
        .where(notices.c.patient_id.in_(patient_ids), _PRESENT_PRIORITY.is_not(None))
        .subquery()
    )
    query = _NAMED.add_columns(ranked.c.opened).join(ranked, ranked.c.id == notices.c.id).where(ranked.c.place == 1)
    alarms: dict[int, list[models.Notice]] = defaultdict(list)
    counts: dict[int, dict[str, int]] = defaultdict(dict)
    for row in connection.execute(query.order_by(*_BY_URGENCY)):
        if row.acknowledged_ms is None or row.ended_ms is None:
            alarms[row.patient_id].append(_notice(row, present))
        if row.opened:
            counts[row.patient_id][row.kind] = row.opened
    return alarms, counts


def _among(patient_ids: Collection[int] | None) -> list[ColumnElement[bool]]:
    return [] if patient_ids is None else [notices.c.patient_id.in_(patient_ids)]


def _counts(connection: Connection, column: ColumnElement[int], *conditions: ColumnElement[bool]) -> dict[int, int]:
    query = select(column, func.count()).where(*conditions).group_by(column)
    return dict(connection.execute(query).all())


def _time(row: Row[Any], sample: int | None) -> int:
    """Between the notice's own two times, so that it follows any correction of the node's clock."""
    if sample is None or row.stop == row.first:
        return int(row.start_ms)
    return int(row.start_ms + (sample - row.first) * (row.end_ms - row.start_ms) // (row.stop - row.first))


def _episode(
    row: Row[Any], first: int | None, stop: int | None, value: float | None, beats: int
) -> models.NoticeEpisode:
    return models.NoticeEpisode(start_ms=_time(row, first), end_ms=_time(row, stop), value=value, beats=beats)


def _notice(row: Row[Any], present: Presence) -> models.Notice:
    state, course = present.state_of(row), row.course
    # It is known to go on only while the signal that shows it is still coming in.
    showing = ("lead-off",) if row.kind == LEAD_OFF else ("live", "training")
    if course == "ongoing" and (state == "ended" if row.kind == SILENT else state not in showing):
        course = "unknown"
    late_ms = 0 if row.kind == SILENT else max(row.raised_ms - row.start_ms, row.learned_ms - row.end_ms)
    derived = {
        "priority": PRIORITIES[row.priority],
        "holding": PRIORITIES[row.holding] if row.holding and state != "ended" else None,
        "course": course,
        "count": row.repeats,
        "withdrawn": not row.repeats,
        "worst": _episode(row, row.worst_first, row.worst_stop, row.value, row.beats),
        "latest_ms": _time(row, row.latest_first),
        "late_ms": late_ms if late_ms > _LATE_MS else None,
    }
    return models.Notice.model_validate(row._asdict() | derived)
