"""What people and alarms have put on a study: symptoms, bookmarks, notices and the conclusion."""

from typing import Any

from sqlalchemy import Connection, Row, delete, func, insert, select

from pulsetrain_server.runtime.errors import ConflictError, NotFoundError
from pulsetrain_server.service.context import Context
from pulsetrain_server.service.monitoring import require_patient
from pulsetrain_server.service.notices import PRIORITIES
from pulsetrain_server.service.review import Study, study_of
from pulsetrain_server.service.review_models import Bookmark, Conclusion, Marks, NoticeMark
from pulsetrain_server.service.timeline import Span
from pulsetrain_server.store.database import now_ms
from pulsetrain_server.store.schema import bookmarks, conclusions, notice_episodes, notices, symptoms

MOST_BOOKMARKS = 1000  # of a patient
_LONGEST_WITH_NOTICES_MS = 3_600_000


def read(context: Context, patient_id: int, start_ms: int | None, end_ms: int | None) -> Marks:
    with_notices = start_ms is not None and end_ms is not None and end_ms - start_ms <= _LONGEST_WITH_NOTICES_MS
    with context.db.read() as connection:
        return of_study(connection, study_of(connection, patient_id, start_ms, end_ms), with_notices)


def of_study(connection: Connection, study: Study, with_notices: bool = False) -> Marks:
    marks = Marks(symptoms_ms=[], bookmarks=[], notices=[])
    for span in study.spans:
        first, stop = span.samples(study.start_ms, study.end_ms)
        if first == stop:
            continue
        # A press is sent at once, ahead of its ECG, and the last may be at the very end of that.
        last = stop if stop == span.boot.samples else stop - 1
        pressed = select(symptoms.c.sample).filter_by(boot_id=span.boot.id)
        marks.symptoms_ms += map(
            span.clock.time, connection.scalars(pressed.where(symptoms.c.sample.between(first, last)))
        )
        kept = select(bookmarks).filter_by(boot_id=span.boot.id).where(bookmarks.c.sample.between(first, stop - 1))
        marks.bookmarks += (_bookmark(span, row) for row in connection.execute(kept))
        if with_notices:
            raised = (
                select(notice_episodes.c.first, *notices.c["kind", "priority"])
                .join(notices)
                .where(notices.c.boot_id == span.boot.id, notices.c.stop >= first, notices.c.repeats > 0)
                .where(notice_episodes.c.first.between(first, stop - 1))
            )
            marks.notices += (
                NoticeMark(ms=span.clock.time(sample), kind=kind, priority=PRIORITIES[priority])
                for sample, kind, priority in connection.execute(raised)
            )
    marks.symptoms_ms.sort()
    marks.bookmarks.sort(key=lambda bookmark: bookmark.ms)
    return marks


def add_bookmark(context: Context, patient_id: int, ms: int, note: str, account: str) -> Bookmark:
    with context.db.write() as connection:
        spans = study_of(connection, patient_id).spans
        if not (span := next((span for span in spans if span.start_ms <= ms < span.end_ms), None)):
            raise NotFoundError("nothing is stored at that moment")
        theirs = bookmarks.c.boot_id.in_([each.boot.id for each in spans])
        if connection.execute(select(func.count()).where(theirs)).scalar_one() >= MOST_BOOKMARKS:
            raise ConflictError(f"a patient has at most {MOST_BOOKMARKS:,} bookmarks")
        row = {"boot_id": span.boot.id, "sample": min(span.clock.sample(ms), span.stop - 1), "note": note}
        row |= {"account": account, "made_ms": now_ms()}
        return _bookmark(span, connection.execute(insert(bookmarks).returning(bookmarks), row).one())


def remove_bookmark(context: Context, patient_id: int, number: int) -> None:
    with context.db.write() as connection:
        theirs = bookmarks.c.boot_id.in_([span.boot.id for span in study_of(connection, patient_id).spans])
        if not connection.execute(delete(bookmarks).where(theirs, bookmarks.c.id == number)).rowcount:
            raise NotFoundError(f"this patient has no bookmark {number}")


def _bookmark(span: Span, row: Row[Any]) -> Bookmark:
    return Bookmark(**row._asdict(), ms=span.clock.time(row.sample))


def conclusion_of(connection: Connection, patient_id: int) -> Conclusion | None:
    newest = select(conclusions).filter_by(patient_id=patient_id).order_by(conclusions.c.id.desc()).limit(1)
    row = connection.execute(newest).first()
    return Conclusion(**row._asdict()) if row else None


def read_conclusion(context: Context, patient_id: int) -> Conclusion | None:
    with context.db.read() as connection:
        require_patient(connection, patient_id)
        return conclusion_of(connection, patient_id)


def conclude(context: Context, patient_id: int, text: str, replaces: int | None, account: str) -> Conclusion:
    with context.db.write() as connection:
        require_patient(connection, patient_id, lock=True)
        if (present := conclusion_of(connection, patient_id)) and present.id != replaces:
            raise ConflictError(f"{present.account} has written a conclusion since you looked: read that first")
        row = {"patient_id": patient_id, "text": text, "account": account, "made_ms": now_ms()}
        return Conclusion(**connection.execute(insert(conclusions).returning(conclusions), row).one()._asdict())
