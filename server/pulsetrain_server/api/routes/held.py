"""ECG whose patient is in doubt. It is in nobody's record, so it is for admins."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from pulsetrain_server.api.access import Admin, Id
from pulsetrain_server.api.routes.fields import Body, Limit, Number, Offset, Time
from pulsetrain_server.api.routes.signals import Resolution
from pulsetrain_server.ingest import MAX_SAMPLE
from pulsetrain_server.service import held, models
from pulsetrain_server.worker.withholding import SHORTEST_S

router = APIRouter(prefix="/held", tags=["held ECG"])


class Samples(Body):
    first: Annotated[int, Field(ge=0, le=MAX_SAMPLE, description="as listed, so that a stale page decides nothing")]
    stop: Annotated[int, Field(ge=1, le=MAX_SAMPLE, description="as listed, or less to leave the rest held")]


class Gift(Samples):
    patient_id: Number


@router.get("")
def list_held(
    caller: Admin,
    shortest_s: Annotated[int, Query(ge=0, le=10**6)] = SHORTEST_S,
    offset: Offset = 0,
    limit: Limit = 100,
) -> held.HeldPage:
    return held.search(caller.context, shortest_s, offset, limit)


@router.get("/{held_id}/signal")
def read_held(
    held_id: Id, caller: Admin, start_ms: Time, end_ms: Time, resolution_ms: Resolution = None
) -> models.Signal:
    """With the same limits as a patient's signal."""
    signal = held.read(caller.context, held_id, start_ms, end_ms, resolution_ms)
    caller.web.views.record(caller.account.name, "viewed held ECG", [None], f"number {held_id}", caller.address)
    return signal


@router.post("/{held_id}/give", status_code=204)
def give_held(held_id: Id, gift: Gift, caller: Admin) -> None:
    """The samples join the patient's record, and raise their notices."""
    what = held.decide(caller.context, held_id, gift.first, gift.stop, gift.patient_id)
    caller.did("gave held ECG", gift.patient_id, what)


@router.post("/{held_id}/discard", status_code=204)
def discard_held(held_id: Id, samples: Samples, caller: Admin) -> None:
    """For good. A node that is still recording under nobody becomes free."""
    caller.did("discarded held ECG", None, held.decide(caller.context, held_id, samples.first, samples.stop, None))
