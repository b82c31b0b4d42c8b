"""Gets a node its key, and takes it back if the node does not get it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pulsetrain_errors import InputError, PulsetrainError
from pulsetrain_server.service.models import Enrolment
from pulsetrain_sim.api_client import ApiClient


def from_file(path: Path) -> Enrolment:
    try:
        return Enrolment.model_validate_json(path.read_text("utf-8-sig", errors="replace"))
    except ValidationError:  # its text would quote the key
        raise InputError(f"{path} is not a file that the viewer saved when it enrolled a node") from None


@contextmanager
def from_server(
    client: ApiClient, patient: str, label: str, synthetic: bool, profile: dict[str, Any]
) -> Iterator[Enrolment]:
    """`patient` is the number of one who exists, or the name of a new one."""
    undo = []
    try:
        if not patient.isdecimal():
            patient = str(client.json("POST", "/patients", {"name": patient, "synthetic": synthetic})["id"])
            undo.append(f"/patients/{patient}")
        enrolment = Enrolment(**client.json("POST", "/nodes", {"label": label, "patient_id": int(patient)}))
        undo.append(f"/nodes/{enrolment.id}")
        if profile:
            client.call("PATCH", f"/patients/{patient}", profile)
        yield enrolment
    except BaseException:
        for path in reversed(undo):
            with suppress(PulsetrainError):
                client.call("DELETE", path)
        raise
