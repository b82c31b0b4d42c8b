"""Gathers what the report on a patient is made from."""

from datetime import date, datetime
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import Connection, Row

from pulsetrain_errors import InputError
from pulsetrain_firmware.protocol import wire
from pulsetrain_server.report import page
from pulsetrain_server.report.study import Note, Review, Run, Study, Trace
from pulsetrain_server.report.wording import Times
from pulsetrain_server.runtime.errors import NotFoundError
from pulsetrain_server.service import corrections, marks, review, rhythm, signals
from pulsetrain_server.service.context import Context
from pulsetrain_server.service.monitoring import require_patient
from pulsetrain_server.service.timeline import Span
from pulsetrain_server.store import limits, windows


def render(context: Context, patient_id: int, start_ms: int | None, end_ms: int | None, zone_name: str) -> str:
    try:
        zone = ZoneInfo(zone_name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"there is no time zone {zone_name!r}: name one such as Europe/Dublin") from None
    with context.db.read() as connection:
        patient, whole = require_patient(connection, patient_id), review.study_of(connection, patient_id)
        spans, first_ms, last_ms = part = review.study_of(connection, patient_id, start_ms, end_ms)
        if first_ms == last_ms:
            raise NotFoundError("nothing is stored in that range")
        found, waiting_s = rhythm.findings(connection, *part)
        marked, concluded = marks.of_study(connection, part), marks.conclusion_of(connection, patient_id)
        said = [c for c in corrections.of_spans(connection, spans) if c.start_ms < last_ms and c.end_ms >= first_ms]
        ranges = [(span, *span.samples(first_ms, last_ms)) for span in spans]
        ranges = [(span, first, stop) for span, first, stop in ranges if first < stop]
        leads = sorted({wire.LEADS[span.boot.lead] for span, *_ in ranges})
        flags = [windows.read(connection, span.boot.id, *span.windows(*ends))[1]["flags"] for span, *ends in ranges]
        periods = limits.history(connection, patient_id, patient)
        study = Study(
            name=patient.name,
            facts=[*_facts(patient, datetime.fromtimestamp(first_ms / 1000, zone).date()), ("Lead", ", ".join(leads))],
            times=Times(zone, zone_name),
            start_s=first_ms / 1000,
            end_s=last_ms / 1000,
            found=found,
            trace=partial(_trace, context, connection, spans),
            synthetic=patient.synthetic or "synthetic" in leads,
            reconstructed=True,
            flagged_windows=sum(int(np.count_nonzero(each & windows.FLAGGED)) for each in flags),
            unbounded_windows=sum(int(np.count_nonzero(each == 0)) for each in flags),
            waiting_s=waiting_s,
            partial=first_ms > min(span.start_ms for span in spans) or last_ms < whole.end_ms,
            estimated_times=any(not span.boot.readings for span, *_ in ranges),
            limits=[(np.inf if until_ms is None else until_ms / 1000, held) for until_ms, held in periods],
            symptoms=[ms / 1000 for ms in marked.symptoms_ms],
            review=Review(
                found.verdicts,
                found.relabelled,
                sorted({each.account for each in said}),
                max((each.made_ms / 1000 for each in said), default=0),
                [Note(each.ms / 1000, each.note, each.account) for each in marked.bookmarks],
                Note(concluded.made_ms / 1000, concluded.text, concluded.account) if concluded else None,
            ),
        )
        return page.render(study, stylesheet="/static/report.css")


def _facts(patient: Row[Any], began: date) -> list[tuple[str, str]]:
    born = ""
    if patient.birth_date:
        day = date.fromisoformat(patient.birth_date)
        age = began.year - day.year - ((began.month, began.day) < (day.month, day.day))
        born = f"{day.day} {day:%b %Y}, aged {max(age, 0)}"
    return [("Reference", patient.reference), ("Born", born), ("Sex", patient.sex), ("Indication", patient.indication)]


def _trace(context: Context, connection: Connection, spans: list[Span], start_s: float, end_s: float) -> Trace:
    signal = signals.of_spans(context, connection, spans, 1000 * start_s, 1000 * end_s, None, None)
    return Trace(
        [Run(run.start_ms / 1000, run.fs, np.array(run.uv) / 1000) for run in signal.runs],
        [(gap.start_ms / 1000, gap.end_ms / 1000, gap.cause) for gap in signal.gaps],
        [(window.start_ms / 1000, window.end_ms / 1000) for window in signal.windows if window.flagged],
    )
