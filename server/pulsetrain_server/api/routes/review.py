"""Reviewing a study: its episodes and groups, a clinician's corrections and notes, and the report."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse
from pydantic import Field

from pulsetrain_reconstructor.rhythm.episodes import Kind
from pulsetrain_server.api.access import Carer, Id
from pulsetrain_server.api.errors import TooManyError
from pulsetrain_server.api.routes.fields import Body, Limit, Moment, Note, Number, Offset, Time
from pulsetrain_server.service import corrections, marks, models, reports, review, review_models, trends
from pulsetrain_server.service.review_models import Correction

router = APIRouter(prefix="/patients/{patient_id}", tags=["review"])

Zone = Annotated[str, Query(max_length=64, pattern=r"^[A-Za-z][A-Za-z0-9_+/-]*$", description="such as Europe/Dublin")]
_reading = threading.BoundedSemaphore(3)  # two weeks of beats take some hundred MB while they are read


class BeatLabel(Body):
    ms: Moment
    label: models.Label


class GroupLabel(Body):
    group: Number
    found: models.Label = Field(description="only its beats that have this label are changed")
    label: models.Label
    until_ms: Time | None = Field(None, description="as the list of groups gave it; later beats are left alone")


class EpisodeVerdict(Body):
    kind: Kind
    start_ms: Moment
    end_ms: Moment = Field(description="as you saw it; refused if it has grown since")
    verdict: models.Verdict


class NewBookmark(Body):
    ms: Time
    note: Note = ""


class NewConclusion(Body):
    text: Note
    replaces: Number | None = Field(None, description="the id of the conclusion that you saw, if there was one")


@contextmanager
def _whole_study() -> Iterator[None]:
    if not _reading.acquire(timeout=10):
        raise TooManyError("studies read at once", 10)
    try:
        yield
    finally:
        _reading.release()


def _logged(caller: Carer, patient_id: int, correction: Correction, action: str = "corrected") -> Correction:
    """The log outlives an erased patient, so it names no rhythm of theirs."""
    what = f"{correction.beats:,} relabelled" if correction.beats else f"an episode {correction.verdict}"
    at = datetime.fromtimestamp(correction.start_ms / 1000, UTC)
    caller.did(action, patient_id, f"correction {correction.id}: {what}, from {at:%Y-%m-%d %H:%M:%S} UTC")
    return correction


@router.get("/limits")
def list_limits(patient_id: Id, caller: Carer) -> list[review_models.RateLimits]:
    """The rate limits that the patient's ECG was judged by, in order."""
    return trends.list_limits(caller.context, patient_id)


@router.get("/episodes")
def list_episodes(
    patient_id: Id,
    caller: Carer,
    kind: Kind | None = None,
    unreviewed: bool = False,
    offset: Offset = 0,
    limit: Limit = 100,
) -> review_models.EpisodePage:
    """Of the study's last 100 days, the worst first, with those that were dismissed."""
    with _whole_study():
        page = review.list_episodes(caller.context, patient_id, kind, unreviewed, offset, limit)
    caller.viewed("viewed rhythm", patient_id)
    return page


@router.get("/episodes/neighbour")
def find_episode(
    patient_id: Id, caller: Carer, ms: Time, direction: review_models.Direction = "next"
) -> models.Episode | None:
    """The episode that starts next after a moment, or last before it. Unreadable signal is passed over."""
    with _whole_study():
        episode = review.neighbour(caller.context, patient_id, ms, direction)
    caller.viewed("viewed rhythm", patient_id)
    return episode


@router.get("/groups")
def list_groups(patient_id: Id, caller: Carer, label: models.Label | None = None) -> review_models.Groups:
    """The 6 largest groups of each label, or the 36 largest of one."""
    with _whole_study():
        groups = review.list_groups(caller.context, patient_id, label)
    caller.viewed("viewed rhythm", patient_id)
    return groups


@router.get("/corrections")
def list_corrections(
    patient_id: Id, caller: Carer, offset: Offset = 0, limit: Limit = 100
) -> review_models.CorrectionPage:
    """The newest first. Where two disagree, the newer holds."""
    page = corrections.search(caller.context, patient_id, offset, limit)
    caller.viewed("viewed rhythm", patient_id)
    return page


@router.post("/corrections/beat", status_code=201)
def relabel_beat(patient_id: Id, body: BeatLabel, caller: Carer) -> Correction:
    made = corrections.relabel_beat(caller.context, patient_id, body.ms, body.label, caller.account.name)
    return _logged(caller, patient_id, made)


@router.post("/corrections/group", status_code=201)
def relabel_group(patient_id: Id, body: GroupLabel, caller: Carer) -> Correction:
    with _whole_study():
        made = corrections.relabel_group(
            caller.context, patient_id, body.group, body.found, body.label, body.until_ms, caller.account.name
        )
    return _logged(caller, patient_id, made)


@router.post("/corrections/episode", status_code=201)
def judge_episode(patient_id: Id, body: EpisodeVerdict, caller: Carer) -> Correction:
    made = corrections.judge(caller.context, patient_id, **body.model_dump(), account=caller.account.name)
    return _logged(caller, patient_id, made)


@router.delete("/corrections/{correction_id}", status_code=204)
def undo_correction(patient_id: Id, correction_id: Id, caller: Carer) -> None:
    _logged(caller, patient_id, corrections.undo(caller.context, patient_id, correction_id), "undid a correction")


@router.get("/marks")
def list_marks(
    patient_id: Id, caller: Carer, start_ms: Time | None = None, end_ms: Time | None = None
) -> review_models.Marks:
    """Symptoms, bookmarks and the starts of notices."""
    found = marks.read(caller.context, patient_id, start_ms, end_ms)
    caller.viewed("viewed rhythm", patient_id)
    return found


@router.post("/bookmarks", status_code=201)
def add_bookmark(patient_id: Id, body: NewBookmark, caller: Carer) -> review_models.Bookmark:
    bookmark = marks.add_bookmark(caller.context, patient_id, body.ms, body.note, caller.account.name)
    caller.did("added bookmark", patient_id, str(bookmark.id))
    return bookmark


@router.delete("/bookmarks/{bookmark_id}", status_code=204)
def remove_bookmark(patient_id: Id, bookmark_id: Id, caller: Carer) -> None:
    marks.remove_bookmark(caller.context, patient_id, bookmark_id)
    caller.did("removed bookmark", patient_id, str(bookmark_id))


@router.get("/conclusion")
def read_conclusion(patient_id: Id, caller: Carer) -> review_models.Conclusion | None:
    conclusion = marks.read_conclusion(caller.context, patient_id)
    caller.viewed("viewed report", patient_id)
    return conclusion


@router.put("/conclusion")
def write_conclusion(patient_id: Id, body: NewConclusion, caller: Carer) -> review_models.Conclusion:
    conclusion = marks.conclude(caller.context, patient_id, body.text.strip(), body.replaces, caller.account.name)
    caller.did("wrote conclusion", patient_id)
    return conclusion


@router.get("/report", response_class=Response, responses={200: {"content": {"text/html": {}}}})
def read_report(
    patient_id: Id, caller: Carer, start_ms: Time | None = None, end_ms: Time | None = None, zone: Zone = "UTC"
) -> Response:
    """A page to print, on the whole study or a part of it, up to 100 days."""
    with _whole_study():
        html = reports.render(caller.context, patient_id, start_ms, end_ms, zone)
    caller.viewed("viewed report", patient_id)
    return HTMLResponse(html)
