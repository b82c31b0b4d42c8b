"""The ward, and each patient's settings and monitoring."""

from datetime import date
from typing import Annotated, Any

from fastapi import APIRouter
from pydantic import BaseModel, Field

from pulsetrain_firmware.protocol import wire
from pulsetrain_firmware.protocol.frames import MAX_RATIO, MIN_RATIO
from pulsetrain_reconstructor.decoding.target import wire_bound, wire_quality
from pulsetrain_reconstructor.paper.settings import Decoder, Profile, Psi
from pulsetrain_server.api.access import Admin, Anyone, Carer, Id
from pulsetrain_server.api.errors import ForbiddenError
from pulsetrain_server.api.routes.fields import Body, Label, Limit, Name, Offset, Search, Time
from pulsetrain_server.service import models, monitoring, patients, ward

router = APIRouter(prefix="/patients", tags=["patients"])

Rate = Annotated[int, Field(ge=10, le=300, description="beats a minute")]
_COLUMNS = {"rate_low": "low_bpm", "rate_high": "high_bpm"}
Bound = Annotated[
    int, Field(ge=wire.MIN_BOUND_UV, le=wire.MAX_BOUND_UV, description="the most that any one sample may be off")
]


class PatientChange(Body):
    name: Name | None = None
    reference: Label | None = None
    quality: Annotated[float, Field(ge=0, le=25, description="PRDN from 0.5 to 25, or 0 for lossless")] | None = None
    bound_uv: Bound | None = None
    profile: Profile | None = Field(None, description="paper sends the published y and p, with no bound on samples")
    paper_ratio: Annotated[int, Field(ge=MIN_RATIO, le=MAX_RATIO, description="the paper's are 2 to 10")] | None = None
    paper_dictionary: Psi | None = None
    paper_decoder: Decoder | None = None
    rate_low: Rate | None = None
    rate_high: Rate | None = None
    birth_date: date | None = Field(None, description="null clears it")
    sex: models.Sex | None = Field(None, description="null clears it")
    indication: Label | None = Field(None, description="why the patient is monitored")


class NewPatient(PatientChange):
    name: Name
    synthetic: bool = False


class Stretch(Body):
    start_ms: Time
    end_ms: Time


class Asked(BaseModel):
    start_ms: float
    end_ms: float


def _given(body: PatientChange) -> dict[str, Any]:
    cleared = dict.fromkeys(body.model_fields_set & {"birth_date", "sex"})
    return cleared | body.model_dump(mode="json", exclude_none=True)


def _columns(body: PatientChange) -> dict[str, Any]:
    columns = {_COLUMNS.get(name, name): value for name, value in _given(body).items()}
    if body.quality is not None:
        columns["quality"] = wire_quality(body.quality) if body.quality else wire.LOSSLESS
    if body.bound_uv is not None:
        columns["bound_uv"] = wire_bound(body.bound_uv)
    return columns


def _logged(name: str, value: object) -> str:
    """The log outlives an erased patient, so it never holds their name."""
    if isinstance(value, int | float):
        return f"{name} {value:g}"
    return f"{name} {value}" if name == "profile" or name.startswith("paper_") else name


@router.get("")
def list_patients(
    caller: Anyone, search: Search = "", offset: Offset = 0, limit: Limit = 60, ended: bool = True
) -> models.PatientPage:
    """The most urgent first. `ended=false` leaves out those whose monitoring has ended, unless a red alarm is open."""
    page = ward.search(caller.context, caller.patients(), search, offset, limit, ended)
    caller.viewed("viewed on the ward", *(patient.id for patient in page.items))
    return page


@router.post("", status_code=201)
def add_patient(new: NewPatient, caller: Admin) -> models.PatientDetail:
    patient_id = patients.add(caller.context, **_columns(new))
    caller.did("added patient", patient_id)
    return ward.get(caller.context, patient_id)


@router.get("/{patient_id}")
def get_patient(patient_id: Id, caller: Carer) -> models.PatientDetail:
    patient = ward.get(caller.context, patient_id)
    caller.viewed("viewed patient", patient_id)
    return patient


@router.patch("/{patient_id}")
def change_patient(patient_id: Id, change: PatientChange, caller: Carer) -> models.PatientDetail:
    if caller.account.role != "admin" and (change.name is not None or change.reference is not None):
        raise ForbiddenError("only an admin may change a name or reference")
    patients.change(caller.context, patient_id, **_columns(change))
    detail = ", ".join(_logged(name, value) for name, value in _given(change).items())
    caller.did("changed settings", patient_id, detail)
    return ward.get(caller.context, patient_id)


@router.delete("/{patient_id}", status_code=204)
def erase_patient(patient_id: Id, caller: Admin) -> None:
    """Removes the patient and all of their ECG for good."""
    patients.erase(caller.context, patient_id)
    caller.did("erased patient", patient_id)


@router.post("/{patient_id}/end", status_code=204)
def end_monitoring(patient_id: Id, caller: Admin) -> None:
    """The record stays, and the node becomes free."""
    monitoring.end(caller.context, patient_id)
    caller.did("ended monitoring", patient_id)


@router.post("/{patient_id}/retrain", status_code=204)
def retrain(patient_id: Id, caller: Carer) -> None:
    """The node sends two minutes losslessly, and a new dictionary is learned from them."""
    monitoring.retrain(caller.context, patient_id)
    caller.did("asked for retraining", patient_id)


@router.post("/{patient_id}/refine", status_code=202)
def ask_for_full_fidelity(patient_id: Id, stretch: Stretch, caller: Carer) -> Asked:
    """Returns the part that was asked of the node. It arrives as exact windows."""
    start_ms, end_ms = monitoring.refine(caller.context, patient_id, stretch.start_ms, stretch.end_ms)
    caller.did("asked for full fidelity", patient_id)
    return Asked(start_ms=start_ms, end_ms=end_ms)
