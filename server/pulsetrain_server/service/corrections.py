"""Making, listing and undoing a clinician's corrections."""

from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, delete, select

from pulsetrain_reconstructor.rhythm.findings import inside, stretches
from pulsetrain_reconstructor.rhythm.runs import LABELS
from pulsetrain_server.runtime.errors import ConflictError, NotFoundError
from pulsetrain_server.service import rhythm
from pulsetrain_server.service.context import Context
from pulsetrain_server.service.correcting import Reviewed
from pulsetrain_server.service.review import study_of
from pulsetrain_server.service.review_models import Correction, CorrectionPage
from pulsetrain_server.service.timeline import Span
from pulsetrain_server.store import corrections
from pulsetrain_server.store.schema import boots
from pulsetrain_server.store.schema import corrections as table

MOST_OF_A_BOOT = 10_000
_NEAR_MS = 100


def relabel_beat(context: Context, patient_id: int, ms: float, label: str, account: str) -> Correction:
    with context.db.read() as connection:
        for span in study_of(connection, patient_id).spans:
            first, stop = span.samples(ms - _NEAR_MS, ms + _NEAR_MS)
            if first < stop and len((found := rhythm.of_boot(connection, span, first, stop)).times):
                break
        else:
            raise NotFoundError("no analysed beat is at that moment")
    nearest = abs(span.clock.times(found.beats["sample"]) - ms).argmin()
    return _relabel(context, span, found, np.arange(len(found.times)) == nearest, label, account)


def relabel_group(
    context: Context, patient_id: int, group: int, old: str, label: str, until_ms: int | None, account: str
) -> Correction:
    boot_id, name = divmod(group, 1 << rhythm.GROUP_BITS)
    with context.db.read() as connection:
        spans, start_ms, end_ms = study_of(connection, patient_id, end_ms=until_ms)
        if not (span := next((span for span in spans if span.boot.id == boot_id), None)):
            raise NotFoundError(f"this patient has no group {group}")
        found = rhythm.of_boot(connection, span, *span.samples(start_ms, end_ms))
    chosen = (found.beats["group"] == name) & (found.beats["label"] == LABELS.index(old))
    if not chosen.any():
        raise NotFoundError(f"group {group} has no beat labelled {old}: look at the groups again")
    return _relabel(context, span, found, chosen, label, account)


def _relabel(context: Context, span: Span, found: Reviewed, chosen: Any, label: str, account: str) -> Correction:
    if label == "S":
        chosen &= ~inside(found.times, stretches(found.episodes, "af"))
        if not chosen.any():
            raise ConflictError("no beat is counted as S in atrial fibrillation: dismiss that episode first")
    beats = found.beats[chosen]
    said = {"found": LABELS[beats["label"][0]], "verdict": label, "account": account}
    with context.db.write() as connection:
        _require_room(connection, span)
        return _read(connection, span, corrections.add_beats(connection, span.boot.id, beats["sample"], **said))


def judge(
    context: Context, patient_id: int, kind: str, start_ms: float, end_ms: float, verdict: str, account: str
) -> Correction:
    """The verdict covers the episode only as far as the clinician saw it."""
    if kind == "unreadable":
        raise ConflictError("no beat was counted in unreadable signal, so it stays unreadable")
    with context.db.read() as connection:
        for span in study_of(connection, patient_id).spans:
            first, stop = span.samples(start_ms - _NEAR_MS, start_ms + _NEAR_MS)
            if first < stop:
                found = rhythm.of_boot(connection, span, first, stop)
                episodes = rhythm.dated(span, [e for e in (*found.episodes, *found.verdicts) if e.kind == kind])
                if same := [e for e in episodes if abs(1000 * e.start_s - start_ms) < _NEAR_MS]:
                    break
        else:
            raise NotFoundError("no such episode starts at that moment: look at the episodes again")
    first, last = span.samples(1000 * same[0].start_s, 1000 * same[0].end_s)
    if 1000 * same[0].end_s > end_ms + 1000:
        raise ConflictError("this episode has grown since you saw it: look at it again")
    with context.db.write() as connection:
        _require_room(connection, span)
        number = corrections.add(connection, span.boot.id, first, last, found=kind, verdict=verdict, account=account)
        return _read(connection, span, number)


def undo(context: Context, patient_id: int, number: int) -> Correction:
    with context.db.write() as connection:
        spans = {span.boot.id: span for span in study_of(connection, patient_id).spans}
        removal = delete(table).where(table.c.id == number, table.c.boot_id.in_(spans)).returning(table)
        if (row := connection.execute(removal).first()) is None:
            raise NotFoundError(f"this patient has no correction {number}")
        return _model(spans[row.boot_id], row)


def search(context: Context, patient_id: int, offset: int, limit: int) -> CorrectionPage:
    with context.db.read() as connection:
        found = of_spans(connection, study_of(connection, patient_id).spans)
    return CorrectionPage(total=len(found), items=found[offset : offset + limit])


def of_spans(connection: Connection, spans: list[Span]) -> list[Correction]:
    """The newest first."""
    rows = ((span, row) for span in spans for row in corrections.of_boot(connection, span.boot.id))
    found = [_model(span, row) for span, row in rows if row.first < span.stop and row.last >= span.first]
    return sorted(found, key=lambda correction: -correction.id)


def _require_room(connection: Connection, span: Span) -> None:
    if not connection.scalar(select(boots.c.id).filter_by(id=span.boot.id)):
        raise NotFoundError("that ECG has just been removed")
    if len(corrections.of_boot(connection, span.boot.id)) >= MOST_OF_A_BOOT:
        raise ConflictError(f"one run of a node takes at most {MOST_OF_A_BOOT:,} corrections")


def _read(connection: Connection, span: Span, number: int) -> Correction:
    return _model(span, connection.execute(select(table).filter_by(id=number)).one())


def _model(span: Span, row: Row[Any]) -> Correction:
    return Correction(**row._asdict(), start_ms=span.clock.time(row.first), end_ms=span.clock.time(row.last))
