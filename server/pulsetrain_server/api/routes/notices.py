"""Notices: aids, not diagnoses."""

from typing import Literal

from fastapi import APIRouter
from pydantic import Field

from pulsetrain_server.api.access import Anyone, Caller, Id
from pulsetrain_server.api.routes.fields import Body, Limit, Note, Number, Offset, Time
from pulsetrain_server.runtime.errors import NotFoundError
from pulsetrain_server.service import models, notices

router = APIRouter(tags=["notices"])


class Acknowledgement(Body):
    note: Note = ""
    sounded_ms: Time | None = Field(None, description="the notice's, as you saw it; refused if it has sounded since")


def _allowed(caller: Caller, notice_id: int) -> models.NoticeDetail:
    notice, allowed = notices.get(caller.context, notice_id), caller.patients()
    if allowed is not None and notice.patient_id not in allowed:
        raise NotFoundError(f"there is no notice {notice_id}")
    return notice


@router.get("/alarms")
def summarise_alarms(caller: Anyone) -> models.Alarms:
    """What needs attention among the caller's patients, and whether anybody is being watched at all."""
    alarms = notices.summarise(caller.context, caller.patients())
    if alarms.foremost:
        caller.viewed("viewed notices", alarms.foremost.patient_id)
    return alarms


@router.get("/notices")
def list_notices(
    caller: Anyone,
    patient_id: Number | None = None,
    open: bool | None = None,
    active: bool | None = None,
    technical: bool | None = None,
    start_ms: Time | None = None,
    end_ms: Time | None = None,
    order: Literal["newest", "urgent"] = "newest",
    offset: Offset = 0,
    limit: Limit = 100,
) -> models.NoticePage:
    """`open` chooses those that wait to be acknowledged, and `active` those that are open or still hold."""
    if patient_id:
        caller.require_patient(patient_id)
    among = [patient_id] if patient_id else caller.patients()
    page = notices.search(
        caller.context, among, open, start_ms, end_ms, offset, limit, active, technical, order == "urgent"
    )
    caller.viewed("viewed notices", *{notice.patient_id for notice in page.items})
    return page


@router.get("/notices/{notice_id}")
def get_notice(notice_id: Id, caller: Anyone) -> models.NoticeDetail:
    notice = _allowed(caller, notice_id)
    caller.viewed("viewed notices", notice.patient_id)
    return notice


@router.post("/notices/{notice_id}/acknowledge")
def acknowledge(notice_id: Id, body: Acknowledgement, caller: Anyone) -> models.Notice:
    """It says "I have seen it", and not "it is over"."""
    patient_id = _allowed(caller, notice_id).patient_id
    notices.acknowledge(caller.context, notice_id, caller.account.name, body.note, body.sounded_ms)
    caller.did("acknowledged notice", patient_id, str(notice_id))
    return notices.get(caller.context, notice_id)
