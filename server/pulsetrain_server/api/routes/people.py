"""Accounts, whose patients are whose, and the access log. For admins."""

from fastapi import APIRouter
from pydantic import BaseModel

from pulsetrain_server.api import audit
from pulsetrain_server.api.access import Admin, Id
from pulsetrain_server.api.accounts import Account, Role
from pulsetrain_server.api.routes.fields import Body, Label, Limit, Name, Number, Offset

router = APIRouter(tags=["people"])


class NewAccount(Body):
    name: Name
    role: Role = "clinician"


class AccountChange(Body):
    role: Role | None = None
    disabled: bool | None = None


class Link(BaseModel):
    path: str


class AuditPage(BaseModel):
    total: int
    items: list[audit.AuditEntry]


@router.get("/accounts")
def list_accounts(caller: Admin) -> list[Account]:
    return caller.web.accounts.all()


@router.post("/accounts", status_code=201)
def add_account(new: NewAccount, caller: Admin) -> Account:
    """It has no password: its owner sets one after following a one-time link."""
    account = caller.web.accounts.create(new.name, new.role)
    caller.did("added account", None, f"{account.name}, {account.role}")
    return account


@router.patch("/accounts/{account_id}")
def change_account(account_id: Id, change: AccountChange, caller: Admin) -> Account:
    account = caller.web.accounts.update(account_id, change.role, change.disabled)
    caller.did("changed account", None, f"{account.name}, {'disabled' if account.disabled else account.role}")
    return account


@router.post("/accounts/{account_id}/link", status_code=201)
def make_login_link(account_id: Id, caller: Admin) -> Link:
    """It works once, within a day."""
    path = caller.web.accounts.new_link(account_id)
    caller.did("made log-in link", None, caller.web.accounts.get(account_id).name)
    return Link(path=path)


@router.get("/patients/{patient_id}/carers")
def list_carers(patient_id: Id, caller: Admin) -> list[Account]:
    return caller.web.accounts.carers_of(patient_id)


@router.put("/patients/{patient_id}/carers/{account_id}", status_code=204)
def add_carer(patient_id: Id, account_id: Id, caller: Admin) -> None:
    caller.web.accounts.grant(account_id, patient_id)
    caller.did("gave access", patient_id, caller.web.accounts.get(account_id).name)


@router.delete("/patients/{patient_id}/carers/{account_id}", status_code=204)
def remove_carer(patient_id: Id, account_id: Id, caller: Admin) -> None:
    caller.web.accounts.withdraw(account_id, patient_id)
    caller.did("withdrew access", patient_id, caller.web.accounts.get(account_id).name)


@router.get("/audit")
def read_access_log(
    caller: Admin,
    account: Label | None = None,
    patient_id: Number | None = None,
    offset: Offset = 0,
    limit: Limit = 100,
) -> AuditPage:
    """Newest first. Repeats of one view are logged once in ten minutes."""
    total, items = audit.search(caller.context.db, account, patient_id, offset, limit)
    return AuditPage(total=total, items=items)
