"""Who is asking, and what they may see. Every route and socket depends on one of these."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Path, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.requests import HTTPConnection

from pulsetrain_server.api import audit
from pulsetrain_server.api.accounts import Account, Accounts, Identity
from pulsetrain_server.api.errors import ForbiddenError, UnknownCallerError
from pulsetrain_server.api.limits import RequestRate
from pulsetrain_server.runtime.errors import NotFoundError
from pulsetrain_server.service.context import Context

Id = Annotated[int, Path(ge=1, le=2**53)]

_bearer = HTTPBearer(auto_error=False, description="An API token. The viewer uses a session cookie instead.")


class Web:
    """What one web process holds. None of it is needed by another."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.accounts = Accounts(context.db)
        self.views = audit.ViewLog(context.db)
        self.rate = RequestRate()


@dataclass(frozen=True)
class Caller:
    web: Web
    identity: Identity
    address: str

    @property
    def account(self) -> Account:
        return self.identity.account

    @property
    def context(self) -> Context:
        return self.web.context

    def patients(self) -> frozenset[int] | None:
        """None stands for all of them."""
        return None if self.account.role == "admin" else self.web.accounts.patients_of(self.account.id)

    def require_patient(self, patient_id: int) -> None:
        """Another's patient looks like none at all, so that numbers cannot be probed."""
        allowed = self.patients()
        if allowed is not None and patient_id not in allowed:
            self.viewed("refused", patient_id)
            raise NotFoundError(f"there is no patient {patient_id} in your care")

    def did(self, action: str, patient_id: int | None = None, detail: str = "") -> None:
        audit.record(self.context.db, self.account.name, action, patient_id, detail, self.address)

    def viewed(self, action: str, *patient_ids: int, detail: str = "") -> None:
        self.web.views.record(self.account.name, action, patient_ids, detail, self.address)


def cookie_name(connection: HTTPConnection) -> str:
    """Browsers share cookies between ports, so two servers on one machine need different names."""
    return "pulsetrain_" + "".join(filter(str.isalnum, connection.headers.get("host", "")))[-40:]


def address_of(connection: HTTPConnection) -> str:
    return connection.client.host if connection.client else ""


def identify(connection: HTTPConnection) -> Caller:
    web: Web = connection.app.state.web
    scheme, _, token = connection.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        identity = web.accounts.identify("token", token.strip())
    elif secret := connection.cookies.get(cookie_name(connection)):
        identity = web.accounts.identify("session", secret)
        if not _from_our_page(connection):
            raise ForbiddenError("this request does not come from the viewer")
    else:
        raise UnknownCallerError("log in, or send an API token as Authorization: Bearer")
    return Caller(web, identity, address_of(connection))


def _from_our_page(connection: HTTPConnection) -> bool:
    if connection.scope["type"] == "websocket":
        return connection.headers.get("origin", "").partition("://")[2] == connection.headers.get("host")
    # Another site's page cannot add a header without asking, and is never allowed.
    return connection.scope["method"] in ("GET", "HEAD") or "x-requested-with" in connection.headers


def _anyone(request: Request, _: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]) -> Caller:
    caller = identify(request)
    caller.web.rate.spend(caller.account.id)
    return caller


Anyone = Annotated[Caller, Depends(_anyone)]


def _admin(caller: Anyone) -> Caller:
    if caller.account.role != "admin":
        raise ForbiddenError("only an admin may do this")
    return caller


def _carer(caller: Anyone, patient_id: Id) -> Caller:
    caller.require_patient(patient_id)
    return caller


Admin = Annotated[Caller, Depends(_admin)]
Carer = Annotated[Caller, Depends(_carer)]
