"""A patient's ECG by the time of day: for drawing, as trends, and as files."""

import threading
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response

from pulsetrain_errors import InputError
from pulsetrain_recordings import formats
from pulsetrain_recordings.recording import Recording
from pulsetrain_server.api.access import Carer, Id
from pulsetrain_server.api.errors import TooManyError
from pulsetrain_server.api.routes.fields import Time
from pulsetrain_server.service import exports, models, sending, signals, trends

router = APIRouter(prefix="/patients/{patient_id}", tags=["signal"])

Format = Literal["wfdb", "edf", "csv", "npy", "fhir", "dicom", "ishne"]
Resolution = Annotated[int | None, Query(ge=signals.FINEST_REDUCTION_MS, le=10_000)]
FILE: dict[int | str, dict[str, Any]] = {200: {"description": "The file", "content": {"*/*": {}}}}
_LONGEST_TEXT_HOURS = 2
_exporting = threading.BoundedSemaphore(2)  # a day's file takes some hundred MB while it is made


def file_response(make: Callable[[], Recording], kind: Format) -> Response:
    if not _exporting.acquire(timeout=10):
        raise TooManyError("exports at once", 10)
    try:
        file = formats.download(make(), kind)
    finally:
        _exporting.release()
    headers = {"Content-Disposition": f'attachment; filename="{file.filename}"'}
    return Response(file.content, media_type=file.media_type, headers=headers)


def _hour(ms: int) -> str:
    return f"{datetime.fromtimestamp(ms / 1000, UTC):%Y-%m-%d %H:00} UTC"


def _range(start_ms: int, end_ms: int) -> str:
    return (
        " to ".join(f"{datetime.fromtimestamp(ms / 1000, UTC):%Y-%m-%d %H:%M:%S}" for ms in (start_ms, end_ms)) + " UTC"
    )


@router.get("/signal")
def read_signal(
    patient_id: Id,
    caller: Carer,
    start_ms: Time,
    end_ms: Time,
    resolution_ms: Resolution = None,
) -> models.Signal:
    """Up to 10 minutes; or up to 2 hours as the lowest and highest sample of every `resolution_ms`."""
    signal = signals.read(caller.context, patient_id, start_ms, end_ms, resolution_ms)
    caller.viewed("viewed ECG", patient_id, detail=_hour(end_ms))
    return signal


@router.get("/sending")
def read_sending(patient_id: Id, caller: Carer, ms: Time) -> sending.Sending:
    """How the beat at this moment was sent: its p, y, atoms and bits, and the dictionary."""
    found = sending.of_moment(caller.context, patient_id, ms)
    caller.viewed("viewed ECG", patient_id, detail=_hour(ms))
    return found


@router.get("/trend")
def read_trend(
    patient_id: Id, caller: Carer, start_ms: Time, end_ms: Time, step_ms: Annotated[int, Query(ge=10_000, le=10**10)]
) -> list[models.TrendPoint]:
    points = trends.read(caller.context, patient_id, start_ms, end_ms, step_ms)
    caller.viewed("viewed trends", patient_id)
    return points


@router.get("/export", response_class=Response, responses=FILE)
def export(patient_id: Id, caller: Carer, start_ms: Time, end_ms: Time, format: Format) -> Response:
    """Up to 25 hours, or 2 hours as CSV or FHIR. WFDB comes as a zip."""
    if format in ("csv", "fhir") and end_ms - start_ms > _LONGEST_TEXT_HOURS * 3_600_000:
        raise InputError(f"CSV and FHIR exports hold at most {_LONGEST_TEXT_HOURS} hours: choose EDF or WFDB")
    response = file_response(lambda: exports.of_patient(caller.context, patient_id, start_ms, end_ms), format)
    caller.did("exported", patient_id, f"{format}, {_range(start_ms, end_ms)}")
    return response
