"""The log of who viewed, exported or changed what."""

import threading
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from sqlalchemy import func, insert, select

from pulsetrain_server.runtime.errors import UnavailableError
from pulsetrain_server.store.database import Database, now_ms
from pulsetrain_server.store.schema import audit_log
from pulsetrain_server.store.spool import Access

REPEAT_MS = 10 * 60_000


@dataclass(frozen=True)
class AuditEntry:
    id: int
    at_ms: int
    account: str
    action: str
    patient_id: int | None
    detail: str
    address: str


def record(
    database: Database,
    account: str,
    action: str,
    patient_id: int | None = None,
    detail: str = "",
    address: str = "",
) -> None:
    _write(database, account, action, [patient_id], detail, address)


def _write(
    database: Database, account: str, action: str, patient_ids: list[int | None], detail: str, address: str
) -> None:
    row = {"at_ms": now_ms(), "account": account, "action": action, "detail": detail, "address": address}
    access = row | {"patient_ids": patient_ids}
    try:
        _store(database, [access])
    except UnavailableError:
        if not database.spool:
            raise
        database.spool.add(access)  # if this fails too, the access is refused


def _store(database: Database, accesses: list[Access]) -> None:
    with database.write() as connection:
        connection.execute(insert(audit_log), _rows(accesses))


def _rows(accesses: list[Access]) -> list[dict[str, Any]]:
    return [
        {name: value for name, value in access.items() if name != "patient_ids"} | {"patient_id": number}
        for access in accesses
        for number in access["patient_ids"]
    ]


def catch_up(database: Database) -> None:
    """Move what waits in the spool into the log, and see that the spool is ready for the next time."""
    if database.spool:
        database.spool.drain(partial(_store, database))
        database.spool.prepare()


class ViewLog:
    """Logs a view, and then not its repeats for ten minutes: an open page asks every few seconds."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._logged: dict[tuple[str, str, str, str, int | None], int] = {}  # oldest first
        self._lock = threading.Lock()
        with suppress(UnavailableError):
            catch_up(database)

    def record(self, account: str, action: str, patient_ids: Iterable[int | None], detail: str, address: str) -> None:
        view, now = (account, action, detail, address), now_ms()
        with self._lock:
            while self._logged and self._logged[oldest := next(iter(self._logged))] <= now - REPEAT_MS:
                del self._logged[oldest]
            new = [number for number in patient_ids if (*view, number) not in self._logged]
        if new:
            _write(self._database, account, action, new, detail, address)
            with self._lock:
                self._logged.update({(*view, number): now for number in new})


def search(
    database: Database, account: str | None, patient_id: int | None, offset: int, limit: int
) -> tuple[int, list[AuditEntry]]:
    """How many entries match, and one page of them, newest first. Those still in the spool have negative ids."""
    given = {name: value for name, value in (("account", account), ("patient_id", patient_id)) if value is not None}
    spooled = []
    try:
        catch_up(database)
    except UnavailableError:
        with suppress(UnavailableError):  # a spool that cannot be read must not hide the log
            spooled = _rows(database.spool.waiting()) if database.spool else []
    first = [AuditEntry(-n, **row) for n, row in enumerate(spooled, 1) if given.items() <= row.items()][::-1]
    items = first[offset : offset + limit]
    page = select(audit_log).filter_by(**given).order_by(audit_log.c.at_ms.desc(), audit_log.c.id.desc())
    page = page.offset(max(0, offset - len(first))).limit(limit - len(items))
    with database.read() as connection:
        total = connection.execute(select(func.count()).select_from(audit_log).filter_by(**given)).scalar_one()
        return total + len(first), items + [AuditEntry(**row) for row in connection.execute(page).mappings()]
