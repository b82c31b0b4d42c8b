"""What the rhythm analysis found in a patient's ECG."""

from fastapi import APIRouter

from pulsetrain_server.api.access import Carer, Id
from pulsetrain_server.api.routes.fields import Time
from pulsetrain_server.service import models, rhythm

router = APIRouter(prefix="/patients/{patient_id}", tags=["rhythm"])


@router.get("/rhythm")
def read_rhythm(patient_id: Id, caller: Carer, start_ms: Time, end_ms: Time) -> models.Rhythm:
    """Episodes and a summary, of up to 100 days."""
    found = rhythm.read(caller.context, patient_id, start_ms, end_ms)
    caller.viewed("viewed rhythm", patient_id)
    return found


@router.get("/beats")
def read_beats(patient_id: Id, caller: Carer, start_ms: Time, end_ms: Time) -> models.Beats:
    """Each beat's class and group, of up to 25 hours."""
    found = rhythm.list_beats(caller.context, patient_id, start_ms, end_ms)
    caller.viewed("viewed rhythm", patient_id)
    return found
