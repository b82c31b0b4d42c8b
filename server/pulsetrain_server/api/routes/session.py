"""Logging in and out, and the caller's own password and tokens."""

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel

from pulsetrain_server.api import audit
from pulsetrain_server.api.access import Anyone, Id, Web, address_of, cookie_name
from pulsetrain_server.api.accounts import SESSION_LIFETIME_S, Account, Credential
from pulsetrain_server.api.errors import ForbiddenError, UnknownCallerError
from pulsetrain_server.api.limits import login_attempt
from pulsetrain_server.api.routes.fields import Body, Name, Secret
from pulsetrain_server.runtime.errors import NotFoundError

router = APIRouter(tags=["session"])
_BY_LINK = "link"


class Login(Body):
    name: Name
    password: Secret


class LinkLogin(Body):
    secret: Secret


class NewPassword(Body):
    password: Secret
    current: Secret = ""


class TokenRequest(Body):
    label: Name


class NewToken(BaseModel):
    id: int
    token: str


def _open_session(request: Request, response: Response, account: Account, how: str) -> Account:
    web: Web = request.app.state.web
    secret, _ = web.accounts.issue(account.id, "session", how, SESSION_LIFETIME_S)
    secure = request.url.scheme == "https"
    response.set_cookie(
        cookie_name(request), secret, SESSION_LIFETIME_S, httponly=True, samesite="strict", secure=secure
    )
    audit.record(web.context.db, account.name, "logged in", None, f"by {how}", address_of(request))
    return account


@router.post("/session")
def log_in(login: Login, request: Request, response: Response) -> Account:
    web: Web = request.app.state.web
    with login_attempt(web.context.db, login.name, address_of(request)):
        account = web.accounts.with_password(login.name, login.password)
        if account is None:
            raise UnknownCallerError("the name or the password is wrong")
    return _open_session(request, response, account, "password")


@router.post("/session/link")
def log_in_by_link(login: LinkLogin, request: Request, response: Response) -> Account:
    return _open_session(request, response, request.app.state.web.accounts.redeem(login.secret), _BY_LINK)


@router.get("/session")
def who_am_i(caller: Anyone) -> Account:
    return caller.account


@router.delete("/session", status_code=204)
def log_out(caller: Anyone, request: Request, response: Response) -> None:
    caller.web.accounts.revoke(caller.account.id, "session", caller.identity.credential_id)
    response.delete_cookie(cookie_name(request))


@router.put("/account/password")
def set_password(new: NewPassword, caller: Anyone, request: Request, response: Response) -> Account:
    """Ends the account's other sessions. `current` is not needed after logging in by a one-time link."""
    account, accounts = caller.account, caller.web.accounts
    by_link = caller.identity.label == _BY_LINK and "authorization" not in request.headers
    if account.has_password and not by_link:
        with login_attempt(caller.context.db, account.name, caller.address):
            if accounts.with_password(account.name, new.current) is None:
                raise ForbiddenError("the current password is wrong")
    accounts.set_password(account.id, new.password)
    caller.did("set password")
    return _open_session(request, response, accounts.get(account.id), "password")


@router.get("/account/tokens")
def list_tokens(caller: Anyone) -> list[Credential]:
    return caller.web.accounts.tokens(caller.account.id)


@router.post("/account/tokens", status_code=201)
def make_token(asked: TokenRequest, caller: Anyone) -> NewToken:
    secret, credential = caller.web.accounts.issue(caller.account.id, "token", asked.label, None)
    caller.did("made token", None, asked.label)
    return NewToken(id=credential.id, token=secret)


@router.delete("/account/tokens/{token_id}", status_code=204)
def revoke_token(token_id: Id, caller: Anyone) -> None:
    if not caller.web.accounts.revoke(caller.account.id, "token", token_id):
        raise NotFoundError(f"you have no token {token_id}")
    caller.did("revoked token")
