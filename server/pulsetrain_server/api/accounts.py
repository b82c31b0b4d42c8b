"""Accounts, the patients in each one's care, and their sessions, API tokens and one-time links."""

import hashlib
import secrets
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, get_args

from sqlalchemy import Connection, Row, bindparam, delete, exc, func, insert, or_, select, update

from pulsetrain_errors import InputError
from pulsetrain_server.api import passwords
from pulsetrain_server.api.errors import UnknownCallerError
from pulsetrain_server.runtime.errors import ConflictError, NotFoundError, UnavailableError
from pulsetrain_server.store.database import Database, now_ms
from pulsetrain_server.store.schema import accounts, care_links, credentials, patients

Role = Literal["admin", "clinician"]
Kind = Literal["session", "token", "link"]

LONGEST_NAME = 64
MOST_TOKENS = 100
LINK_LIFETIME_S = 24 * 3600
SESSION_LIFETIME_S = 7 * 24 * 3600
SESSION_IDLE_MS = 12 * 3600 * 1000
_USE_NOTED_EVERY_MS = 60_000

_BY_SECRET = (
    select(accounts, credentials.c.id.label("credential_id"), *credentials.c["label", "used_ms", "expires_ms"])
    .join(credentials)
    .where(credentials.c.secret_hash == bindparam("digest"), credentials.c.kind == bindparam("kind"))
)


@dataclass(frozen=True)
class Account:
    id: int
    name: str
    role: Role
    disabled: bool
    has_password: bool


@dataclass(frozen=True)
class Credential:
    id: int
    label: str
    created_ms: int
    used_ms: int | None
    expires_ms: int | None


@dataclass(frozen=True)
class Identity:
    """An account, and the credential that proved it."""

    account: Account
    credential_id: int
    label: str


def normal_name(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().lower()


def _account(row: Row[Any]) -> Account:
    return Account(row.id, row.name, row.role, row.disabled, row.password_hash is not None)


def _digest(secret: str) -> str:
    # 256 random bits cannot be guessed, so a fast hash is enough.
    return hashlib.sha256(secret.encode("utf-8", "replace")).hexdigest()


def _find(connection: Connection, account_id: int) -> Account:
    row = connection.execute(select(accounts).where(accounts.c.id == account_id)).first()
    if row is None:
        raise NotFoundError(f"there is no account {account_id}")
    return _account(row)


def _checked_role(role: str) -> str:
    if role not in get_args(Role):
        raise InputError(f"a role is admin or clinician, not {role!r}")
    return role


class Accounts:
    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, name: str, role: Role = "clinician", password: str | None = None) -> Account:
        name = normal_name(name)
        if not (0 < len(name) <= LONGEST_NAME and name.isprintable()):
            raise InputError(f"an account's name has from 1 to {LONGEST_NAME} printable characters")
        stored = None if password is None else passwords.hash_password(password)
        row = {"name": name, "role": _checked_role(role), "password_hash": stored, "created_ms": now_ms()}
        try:
            with self._database.write() as connection:
                return _account(connection.execute(insert(accounts).returning(accounts), row).one())
        except exc.IntegrityError:
            raise ConflictError(f"there is already an account named {name}") from None

    def ensure(self, name: str) -> Account:
        """The account of this name. If there is none, it is made: an admin with no password."""
        with suppress(ConflictError):
            return self.create(name, "admin")
        return self.named(name)

    def named(self, name: str) -> Account:
        row = self._row(name)
        if row is None:
            raise NotFoundError(f"there is no account named {name}")
        return _account(row)

    def _row(self, name: str) -> Row[Any] | None:
        if not name.isprintable():
            return None
        with self._database.read() as connection:
            return connection.execute(select(accounts).where(accounts.c.name == normal_name(name))).first()

    def get(self, account_id: int) -> Account:
        with self._database.read() as connection:
            return _find(connection, account_id)

    def all(self) -> list[Account]:
        with self._database.read() as connection:
            return [_account(row) for row in connection.execute(select(accounts).order_by(accounts.c.name))]

    def anyone_can_log_in(self) -> bool:
        return any(account.has_password and not account.disabled for account in self.all())

    def update(self, account_id: int, role: Role | None = None, disabled: bool | None = None) -> Account:
        """Disabling also ends every session, token and link of the account."""
        working_admins = select(accounts.c.id).where(accounts.c.role == "admin", ~accounts.c.disabled)
        with self._database.write() as connection:
            admins = connection.scalars(working_admins.order_by(accounts.c.id).with_for_update()).all()
            before = _find(connection, account_id)
            if admins == [account_id] and (disabled or role == "clinician"):
                raise ConflictError(f"{before.name} is the only admin")
            values = {
                "role": _checked_role(role or before.role),
                "disabled": before.disabled if disabled is None else disabled,
            }
            connection.execute(update(accounts).where(accounts.c.id == account_id).values(values))
            if disabled:
                connection.execute(delete(credentials).where(credentials.c.account_id == account_id))
            return _find(connection, account_id)

    def set_password(self, account_id: int, password: str) -> None:
        """This ends the account's sessions and links. Its API tokens stay."""
        stored = passwords.hash_password(password)
        theirs = credentials.c.account_id == account_id
        with self._database.write() as connection:
            _find(connection, account_id)
            connection.execute(update(accounts).where(accounts.c.id == account_id).values(password_hash=stored))
            connection.execute(delete(credentials).where(theirs, credentials.c.kind != "token"))

    def with_password(self, name: str, password: str) -> Account | None:
        row = self._row(name)
        right = passwords.matches(password, row.password_hash if row else None)
        return _account(row) if right and row and not row.disabled else None

    # Whose patients are whose

    def grant(self, account_id: int, patient_id: int) -> None:
        with suppress(exc.IntegrityError), self._database.write() as connection:  # already granted
            _find(connection, account_id)
            if not connection.scalar(select(patients.c.id).where(patients.c.id == patient_id)):
                raise NotFoundError(f"there is no patient {patient_id}")
            connection.execute(insert(care_links).values(account_id=account_id, patient_id=patient_id))

    def withdraw(self, account_id: int, patient_id: int) -> None:
        with self._database.write() as connection:
            connection.execute(delete(care_links).filter_by(account_id=account_id, patient_id=patient_id))

    def patients_of(self, account_id: int) -> frozenset[int]:
        with self._database.read() as connection:
            return frozenset(connection.scalars(select(care_links.c.patient_id).filter_by(account_id=account_id)))

    def carers_of(self, patient_id: int) -> list[Account]:
        query = select(accounts).join(care_links).where(care_links.c.patient_id == patient_id)
        with self._database.read() as connection:
            return [_account(row) for row in connection.execute(query.order_by(accounts.c.name))]

    # Credentials

    def new_token(self, account_id: int, label: str, lifetime_s: float | None = None) -> str:
        return self.issue(account_id, "token", label, lifetime_s)[0]

    def new_link(self, account_id: int, lifetime_s: float = LINK_LIFETIME_S) -> str:
        """The path of a log-in link that works once. Its secret follows a #, so no request or log holds it."""
        return "/#/link/" + self.issue(account_id, "link", "", lifetime_s)[0]

    def issue(self, account_id: int, kind: Kind, label: str, lifetime_s: float | None) -> tuple[str, Credential]:
        """A new secret. Only its hash is kept."""
        secret, now = f"pt_{secrets.token_urlsafe(32)}", now_ms()
        expires_ms = None if lifetime_s is None else now + round(lifetime_s * 1000)
        row: dict[str, Any] = {"account_id": account_id, "kind": kind, "label": label, "secret_hash": _digest(secret)}
        row |= {"created_ms": now, "used_ms": now if kind == "session" else None, "expires_ms": expires_ms}
        tokens = select(func.count()).select_from(credentials).filter_by(account_id=account_id, kind="token")
        with self._database.write(essential=True) as connection:
            account = _find(connection, account_id)
            if account.disabled:
                raise ConflictError(f"the account {account.name} is disabled")
            connection.execute(delete(credentials).where(credentials.c.expires_ms <= now))
            if kind == "token" and connection.execute(tokens).scalar_one() >= MOST_TOKENS:
                raise ConflictError(f"an account holds at most {MOST_TOKENS} tokens: revoke one first")
            number = connection.execute(insert(credentials).returning(credentials.c.id), row).scalar_one()
        return secret, Credential(number, label, now, None, expires_ms)

    def identify(self, kind: Kind, secret: str) -> Identity:
        now = now_ms()
        with self._database.read() as connection:
            row = connection.execute(_BY_SECRET, {"digest": _digest(secret), "kind": kind}).first()
        if (
            row is None
            or row.disabled
            or (row.expires_ms is not None and row.expires_ms <= now)
            or (kind == "session" and now - row.used_ms > SESSION_IDLE_MS)
        ):
            raise UnknownCallerError(f"this {kind} is not valid: it may have expired or been used or revoked")
        if kind != "link" and now - (row.used_ms or 0) > _USE_NOTED_EVERY_MS:
            with suppress(UnavailableError), self._database.write() as connection:
                connection.execute(update(credentials).filter_by(id=row.credential_id).values(used_ms=now))
        return Identity(_account(row), row.credential_id, row.label)

    def redeem(self, link_secret: str) -> Account:
        """Use up a link. Of two callers at once, one wins."""
        identity = self.identify("link", link_secret)
        if not self.revoke(identity.account.id, "link", identity.credential_id):
            raise UnknownCallerError("this link has been used")
        return identity.account

    def revoke(self, account_id: int, kind: Kind, credential_id: int) -> bool:
        chosen = delete(credentials).filter_by(account_id=account_id, kind=kind, id=credential_id)
        with self._database.write(essential=True) as connection:
            return connection.execute(chosen).rowcount > 0

    def tokens(self, account_id: int) -> list[Credential]:
        query = (
            select(*credentials.c["id", "label", "created_ms", "used_ms", "expires_ms"])
            .filter_by(account_id=account_id, kind="token")
            .where(or_(credentials.c.expires_ms.is_(None), credentials.c.expires_ms > now_ms()))
        )
        with self._database.read() as connection:
            return [Credential(*row) for row in connection.execute(query.order_by(credentials.c.id))]
