"""Who is told of alarms when no page is open. For admins."""

from typing import Annotated

from fastapi import APIRouter, Request
from pydantic import AfterValidator, Field, StringConstraints

from pulsetrain_server.api.access import Admin, Id
from pulsetrain_server.api.routes.fields import Body, Name
from pulsetrain_server.service import recipients
from pulsetrain_server.service.recipients import Recipient

router = APIRouter(prefix="/recipients", tags=["recipients"])

Url = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=2000, pattern=r"^[^\x00-\x20\x7f]*$"),
    Field(description="an Apprise URL, or the http[s]:// address of a webhook"),
]
Viewer = Annotated[
    str,
    StringConstraints(strip_whitespace=True, max_length=200, pattern=r"^https?://[^\x00-\x20\x7f#?]+$"),
    AfterValidator(lambda address: address.rstrip("/")),
    Field(description="where links in messages lead; by default, where this request was sent"),
]
Delay = Annotated[int, Field(ge=0, le=7200, description="tell them only if nobody has acknowledged it by then")]
Details = Annotated[bool, Field(description="put the patient's name and the kind of alarm in messages")]


class NewRecipient(Body):
    name: Name
    url: Url
    viewer: Viewer | None = None
    red: bool = True
    yellow: bool = False
    technical: bool = False
    after_s: Delay = 0
    details: Details = False


class RecipientChange(Body):
    name: Name | None = None
    url: Url | None = None
    viewer: Viewer | None = None
    red: bool | None = None
    yellow: bool | None = None
    technical: bool | None = None
    after_s: Delay | None = None
    details: Details | None = None


def _logged(caller: Admin, action: str, recipient: Recipient) -> Recipient:
    caller.did(action, None, f"{recipient.name}, {'with' if recipient.details else 'without'} patient data")
    return recipient


@router.get("")
def list_recipients(caller: Admin) -> list[Recipient]:
    return recipients.everyone(caller.context)


@router.post("", status_code=201)
def add_recipient(new: NewRecipient, caller: Admin, request: Request) -> Recipient:
    columns = new.model_dump() | {"viewer": new.viewer or str(request.base_url).rstrip("/")}
    return _logged(caller, "added recipient", recipients.add(caller.context, **columns))


@router.patch("/{recipient_id}")
def change_recipient(recipient_id: Id, change: RecipientChange, caller: Admin) -> Recipient:
    changed = recipients.change(caller.context, recipient_id, **change.model_dump(exclude_none=True))
    return _logged(caller, "changed recipient", changed)


@router.delete("/{recipient_id}", status_code=204)
def remove_recipient(recipient_id: Id, caller: Admin) -> None:
    _logged(caller, "removed recipient", recipients.remove(caller.context, recipient_id))


@router.post("/{recipient_id}/test", status_code=202)
def send_test_message(recipient_id: Id, caller: Admin) -> Recipient:
    """It is tried once. The recipient's `tried_ms` and `failure` then give the outcome."""
    return _logged(caller, "tested recipient", recipients.send_test(caller.context, recipient_id))
