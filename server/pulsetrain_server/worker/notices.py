"""Keeps the notices in step with episodes, lead-off and silence.

A notice is worked out afresh from its episodes whenever one of them changes, so their order does not matter.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from sqlalchemy import Connection, Row, bindparam, delete, insert, select, update

from pulsetrain_reconstructor.rhythm.episodes import Episode
from pulsetrain_server.runtime import metrics
from pulsetrain_server.store import outbox
from pulsetrain_server.store.database import now_ms
from pulsetrain_server.store.lists import among
from pulsetrain_server.store.pieces import signal_of
from pulsetrain_server.store.rows import BootRow, StreamRow
from pulsetrain_server.store.schema import boots, notice_episodes, notices
from pulsetrain_server.store.state import RED, TECHNICAL, Evidence
from pulsetrain_server.worker import alarm_rules as rules
from pulsetrain_server.worker import withholding
from pulsetrain_server.worker.alarm_rules import LEAD_OFF, SILENT, UNREADABLE, Fold
from pulsetrain_server.worker.timing import time_of

# An episode that was left lasting, as before a gap, is outdated by signal this much later.
_OUTDATED_S = 60
_AFTER_VF_S = 30  # fibrillation can look like beats for some seconds
_ACKNOWLEDGEMENT = ("acknowledged_ms", "acknowledged_by", "note", "seen_value", "seen_s")

_NEAR = (
    select(notices)
    .where(notices.c.kind == bindparam("kind"), notices.c.stop >= bindparam("low"))
    .where(notices.c.first <= bindparam("high"))
    .order_by(notices.c.id)
    .with_for_update(key_share=True)
)
_NEAR_IN_BOOT = _NEAR.where(notices.c.boot_id == bindparam("owner"))
_NEAR_IN_STREAM = _NEAR.where(notices.c.stream_id == bindparam("owner"))
_PARTS = select(notice_episodes).where(among(notice_episodes.c.notice_id, "ids"))
_RAISE, _ADD_PARTS = insert(notices).returning(notices.c.id), insert(notice_episodes)
_REMOVE_PARTS = delete(notice_episodes).filter_by(notice_id=bindparam("notice"), first=bindparam("its_first"))
_CHANGE = update(notices).where(notices.c.id == bindparam("row"))
_UNSETTLED = (
    select(*notices.c["id", "kind", "stop", "course"], *boots.c["number", "signal"])
    .join(boots, boots.c.id == notices.c.boot_id)
    .where(notices.c.stream_id == bindparam("stream"), notices.c.holding.is_not(None))
)

# The notices that each open transaction has raised, which nobody can have seen.
_unseen: WeakKeyDictionary[Connection, set[int]] = WeakKeyDictionary()


class _Scale(NamedTuple):
    """What episodes are counted in: a boot's samples or, for silence, milliseconds since the stream began."""

    stream: StreamRow
    boot: BootRow | None

    @property
    def fs(self) -> float:
        return signal_of(self.boot.signal).rate_mhz / 1000 if self.boot else 1000

    def time(self, sample: int) -> int:
        return time_of(self.boot, sample) if self.boot else self.stream.started_ms + sample


def note_episode(connection: Connection, stream: StreamRow, boot: BootRow, episode: Episode) -> None:
    if episode.kind in rules.NEVER_ALARMS:
        return
    withholding.tell_of_episode(connection, stream, boot, episode)
    if (own := withholding.own_part(boot, episode)) is None:
        return
    near = _Neighbours(connection, _Scale(stream, boot), own)
    if rules.priority_of(own, near.scale.fs) and (own.first in near.episodes or withholding.stands(boot, episode, own)):
        near.episodes[own.first] = own
    else:
        near.episodes.pop(own.first, None)
    near.save()


def withdraw_episode(connection: Connection, stream: StreamRow, boot: BootRow, episode: Episode) -> None:
    """Take back an episode that fuller signal does not bear out. Note its replacements first."""
    episode = withholding.own_part(boot, episode) or episode
    near = _Neighbours(connection, _Scale(stream, boot), episode)
    held = near.episodes.get(episode.first)
    if held and held.last == episode.last:  # otherwise it is a replacement with the same beginning
        del near.episodes[episode.first]
        near.save()


def note_lead_off(connection: Connection, stream: StreamRow, boot: BootRow, first: int, stop: int) -> None:
    if (own := withholding.own_part(boot, Episode(LEAD_OFF, first, stop, 0))) is None:
        return
    first, stop = own.first, own.last
    near = _Neighbours(connection, _Scale(stream, boot), Episode(LEAD_OFF, first, stop, 0))
    for touching in [each for each in near.episodes.values() if each.first <= stop and first <= each.last]:
        first, stop = min(first, touching.first), max(stop, touching.last)
        del near.episodes[touching.first]
    near.episodes[first] = Episode(LEAD_OFF, first, stop, (stop - first) / near.scale.fs, lasting=True)
    near.save()


def note_signal(connection: Connection, stream: StreamRow, boot: BootRow, stop: int, has_rate: bool) -> None:
    """Signal has been analysed as far as `stop`. Only beats that can be counted show that a condition is over."""
    evidence, place = stream.state.setdefault("evidence", {}), [boot.number, stop]
    evidence["signal"] = max(evidence.get("signal", place), place)
    if has_rate:
        evidence["beats"] = max(evidence.get("beats", place), place)
    if not evidence.pop("awaited", False):
        return
    for row in connection.execute(_UNSETTLED, {"stream": stream.id}).all():
        fs = signal_of(row.signal).rate_mhz / 1000
        course = _course(evidence, row.kind, [row.number, row.stop], row.course == "ongoing", fs)
        if course != row.course:
            connection.execute(
                _CHANGE, {"row": row.id, "course": course} | ({"holding": None} if course == "ended" else {})
            )


def begin_silence(connection: Connection, stream: StreamRow) -> None:
    since = (stream.seen_ms or stream.started_ms) - stream.started_ms
    _note_silence(connection, stream, Episode(SILENT, since, since, 0, lasting=True))


def end_silence(connection: Connection, stream: StreamRow, now: int) -> None:
    lasting = select(notices.c.latest_first).filter_by(stream_id=stream.id, kind=SILENT, course="ongoing")
    for since in connection.scalars(lasting).all():
        until = max(now - stream.started_ms, since)
        _note_silence(connection, stream, Episode(SILENT, since, until, (until - since) / 1000))


def sound_again(connection: Connection, notice: Row[Any], priority: int, why: str) -> None:
    """Open a notice again, keeping what was said of it, and tell the recipients."""
    values = {"row": notice.id, "sounded_ms": now_ms(), "again": why, "earlier": _acknowledgements(notice)}
    connection.execute(_CHANGE, values | dict.fromkeys(_ACKNOWLEDGEMENT) | {"note": ""})
    outbox.add_notice(connection, notice.id, priority)


def _note_silence(connection: Connection, stream: StreamRow, episode: Episode) -> None:
    near = _Neighbours(connection, _Scale(stream, None), episode)
    near.episodes[episode.first] = episode
    near.save()


def _course(evidence: Evidence, kind: str, end: list[int], lasting: bool, fs: float) -> str:
    """Of an episode that ends at a boot's number and sample. Marks the evidence as awaited unless it has ended."""
    margin = round(fs * (_OUTDATED_S if lasting and kind != LEAD_OFF else _AFTER_VF_S if kind == "vf" else 0))

    def passed(place: list[int] | None) -> bool:
        return place is not None and [place[0], place[1] - margin] > end and place[1] > margin

    if passed(evidence.get("signal") if kind == LEAD_OFF else evidence.get("beats")):
        return "ended"
    if kind == UNREADABLE and not lasting:
        return "ended"
    evidence["awaited"] = True
    return "ongoing" if lasting and not passed(evidence.get("signal")) else "unknown"


def _acknowledgements(notice: Row[Any]) -> list[dict[str, Any]]:
    own = {name: getattr(notice, name) for name in ("acknowledged_ms", "acknowledged_by", "note")}
    return [*notice.earlier, own] if notice.acknowledged_ms else list(notice.earlier)


class _Neighbours:
    """The notices of one kind near an episode. Change `episodes`, which is keyed by `first`, and then `save`."""

    def __init__(self, connection: Connection, scale: _Scale, episode: Episode) -> None:
        self.scale, self._connection, self._kind = scale, connection, rules.kind_of(episode)
        reach = round(rules.FOLD_S * scale.fs)
        near = {"kind": self._kind, "low": episode.first - reach, "high": episode.last + reach}
        query, owner = (_NEAR_IN_BOOT, scale.boot.id) if scale.boot else (_NEAR_IN_STREAM, scale.stream.id)
        self._rows = {row.id: row for row in connection.execute(query, near | {"owner": owner})}
        self._before: dict[int, list[Episode]] = {number: [] for number in self._rows}
        for part in sorted(connection.execute(_PARTS, {"ids": list(self._rows)})) if self._rows else ():
            held = Episode(episode.kind, part.first, part.stop, part.value, part.beats, part.lasting)
            self._before[part.notice_id].append(held)
        self.episodes = {each.first: each for group in self._before.values() for each in group}

    def save(self) -> None:
        left = dict(self._rows)
        for group in rules.grouped(self.episodes.values(), self.scale.fs):
            now = rules.fold(group, self.scale.fs)
            related = [row for row in self._rows.values() if self._belongs(row, group, now)]
            # What is open stays open.
            own = sorted((left.pop(row.id) for row in related if row.id in left), key=_survival)
            if not own:
                self._raise(group, now, next((row for row in related if row.repeats), None))
            elif len(own) > 1 or group != self._before[own[0].id]:
                self._change(group, now, own)
        for row in left.values():
            if row.repeats:
                self._retract(row)

    def _belongs(self, row: Row[Any], group: list[Episode], now: Fold) -> bool:
        kept = {each.first for each in self._before[row.id]} & self.episodes.keys()
        if kept:
            return any(each.first in kept for each in group)
        return bool(row.first <= now.stop and now.first <= row.stop)

    def _columns(self, now: Fold) -> dict[str, Any]:
        (stream, boot), latest = self.scale, now.latest
        if boot:
            evidence = stream.state.setdefault("evidence", {})
            course = _course(evidence, self._kind, [boot.number, latest.last], latest.lasting, self.scale.fs)
        else:
            course = "ongoing" if latest.lasting else "ended"
        return {
            "first": now.first,
            "stop": now.stop,
            "start_ms": self.scale.time(now.first),
            "end_ms": self.scale.time(now.stop),
            "value": None if not boot and latest.lasting else now.worst.value,
            "priority": now.priority,
            "holding": None if course == "ended" else rules.priority_of(latest, self.scale.fs),
            "course": course,
            "repeats": now.repeats,
            "total_s": now.total_s,
            "beats": now.worst.beats,
            "worst_first": now.worst.first,
            "worst_stop": now.worst.last,
            "latest_first": latest.first,
        }

    def _raise(self, group: list[Episode], now: Fold, split_from: Row[Any] | None) -> None:
        stream, boot = self.scale
        row = {"patient_id": stream.patient_id, "stream_id": stream.id, "boot_id": boot and boot.id, "kind": self._kind}
        times = ("raised_ms", "sounded_ms", "learned_ms")
        if split_from:
            row |= {name: getattr(split_from, name) for name in (*times, *_ACKNOWLEDGEMENT, "earlier")}
        else:
            row |= dict.fromkeys(times, now_ms())
        raised = self._connection.execute(_RAISE, row | self._columns(now))
        number = raised.scalar_one()
        self._store(number, [], group)
        unseen = _unseen.setdefault(self._connection, set())
        if not split_from or split_from.id in unseen:
            unseen.add(number)
        if not row.get("acknowledged_ms"):
            outbox.add_notice(self._connection, number, now.priority)
        metrics.notices.labels(self._kind).inc()

    def _change(self, group: list[Episode], now: Fold, rows: Sequence[Row[Any]]) -> None:
        row, *absorbed = rows
        values = {"row": row.id} | self._columns(now)
        known = sorted((each for old in rows for each in self._before[old.id]), key=lambda each: each.first)
        was = rules.fold(known, self.scale.fs) if known else None
        if any(
            not any(old.first <= new.last and new.first <= old.last for old in known) for new in {*group} - {*known}
        ):
            values["learned_ms"] = now_ms()
        if why := self._why_again(row, was, now):
            sound_again(self._connection, row, now.priority, why)
        if absorbed:
            earlier = _acknowledgements(row) if why else row.earlier
            values["earlier"] = earlier + [said for old in absorbed for said in _acknowledgements(old)]
            values["raised_ms"] = min(old.raised_ms for old in rows)
            self._absorb(absorbed, row.id)
        self._connection.execute(_CHANGE, values)
        self._store(row.id, self._before[row.id], group)

    def _why_again(self, row: Row[Any], was: Fold | None, now: Fold) -> str | None:
        if was is None:
            return "repeat"
        if now.priority < was.priority:
            return "worse"
        if row.acknowledged_ms is None:
            return None
        if rules.has_worsened(now, row.seen_value or now.worst.value, row.seen_s or 0):
            return "worse"
        quiet = now_ms() < row.acknowledged_ms + 1000 * rules.FOLD_S
        if now.reds > was.reds or (now.repeats > was.repeats and not quiet):
            return "repeat"
        # By the signal's time, for a backlog. A rate's episode keeps its peak, so only the reminder can judge it.
        held = now.total_s >= (row.seen_s or 0) + rules.REMIND_S and self._kind not in rules.RATE_KINDS
        return "holds" if held and rules.priority_of(now.latest, self.scale.fs) == RED else None

    def _retract(self, row: Row[Any]) -> None:
        """With no episode left it stays, marked as withdrawn, unless nobody has seen it or another replaces it."""
        replacing = (
            select(notices.c.id)
            .filter_by(boot_id=row.boot_id, acknowledged_ms=None)
            .join(notice_episodes)
            .where(notices.c.id != row.id, notices.c.priority <= row.priority, notices.c.learned_ms >= row.learned_ms)
            .where(
                notices.c.stop >= row.first, notice_episodes.c.first <= row.stop, notice_episodes.c.stop >= row.first
            )
        )
        successor = self._connection.scalar(replacing.limit(1))
        outbox.cancel(self._connection, row.id)
        if row.id in _unseen.get(self._connection, ()) or (successor and not _acknowledgements(row)):
            self._connection.execute(delete(notices).filter_by(id=row.id))
        else:
            gone = {"repeats": 0, "priority": TECHNICAL, "holding": None, "course": "ended", "again": None}
            self._connection.execute(_CHANGE, {"row": row.id} | gone)
            self._store(row.id, self._before[row.id], [])

    def _absorb(self, rows: Sequence[Row[Any]], into: int) -> None:
        numbers, unseen = [row.id for row in rows], _unseen.get(self._connection, set())
        if not unseen.issuperset(numbers):
            unseen.discard(into)
        outbox.pass_on(self._connection, numbers, into)
        self._connection.execute(delete(notices).where(notices.c.id.in_(numbers)))

    def _store(self, number: int, before: list[Episode], after: list[Episode]) -> None:
        if gone := [{"notice": number, "its_first": each.first} for each in {*before} - {*after}]:
            self._connection.execute(_REMOVE_PARTS, gone)
        if new := {*after} - {*before}:
            names = ("notice_id", "first", "stop", "value", "beats", "lasting")
            parts = [(number, each.first, each.last, each.value, each.beats, each.lasting) for each in new]
            self._connection.execute(_ADD_PARTS, [dict(zip(names, part, strict=True)) for part in parts])


def _survival(row: Row[Any]) -> tuple[bool, bool, int, int]:
    return not row.repeats, row.acknowledged_ms is not None, row.priority, row.id
