"""Holds entries of the access log while the database cannot take them, in space that was set aside before.

It is an SQLite file of free pages with a journal that persists, so writing to it needs no new block of the disk.
"""

import json
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from pulsetrain_server.runtime.errors import UnavailableError
from pulsetrain_server.runtime.files import private_folder

SPOOL_FILE = "access-log-spool.db"
SPOOL_BYTES = 4 << 20
_JOURNAL_BYTES = 256 << 10
_BATCH = 100  # few enough for that journal

Access = dict[str, Any]


class Spool:
    def __init__(self, folder: Path) -> None:
        self._file = folder / SPOOL_FILE

    def prepare(self) -> None:
        """Take the space, unless that has been done."""
        with self._transaction(create=True) as connection:
            if connection.execute("PRAGMA user_version").fetchone()[0]:
                return
            connection.execute("CREATE TABLE IF NOT EXISTS waiting (id INTEGER PRIMARY KEY, access)")
            connection.execute("CREATE TABLE IF NOT EXISTS padding (data)")
            connection.execute("INSERT INTO padding VALUES (zeroblob(?))", (_JOURNAL_BYTES,))
        with self._transaction() as connection:
            connection.execute("UPDATE padding SET data = randomblob(?)", (_JOURNAL_BYTES,))  # grows the journal
            connection.execute("INSERT INTO padding VALUES (zeroblob(?))", (SPOOL_BYTES - _JOURNAL_BYTES,))
        with self._transaction() as connection:
            connection.execute("DELETE FROM padding")
            connection.execute("PRAGMA user_version = 1")

    def add(self, access: Access) -> None:
        with self._transaction() as connection:
            connection.execute("INSERT INTO waiting (access) VALUES (?)", (json.dumps(access),))

    def waiting(self) -> list[Access]:
        """Oldest first."""
        if not self._file.exists():
            return []
        with self._transaction() as connection:
            return [access for _, access in _oldest(connection, -1)]

    def drain(self, store: Callable[[list[Access]], None]) -> None:
        """An entry goes only after `store` has taken it, so a crash may repeat one but cannot lose it."""
        while self._file.exists():
            with self._transaction() as connection:
                if not (batch := _oldest(connection, _BATCH)):
                    return
                store([access for _, access in batch])
                connection.execute("DELETE FROM waiting WHERE id <= ?", (batch[-1][0],))

    @contextmanager
    def _transaction(self, create: bool = False) -> Iterator[sqlite3.Connection]:
        try:
            if create and not self._file.exists():
                (private_folder(self._file.parent) / SPOOL_FILE).touch(0o600)
            place = f"{self._file.as_uri()}?mode=rw"
            with closing(sqlite3.connect(place, timeout=30, isolation_level=None, uri=True)) as connection:
                for pragma in ("journal_mode = PERSIST", "secure_delete = OFF", "synchronous = FULL"):
                    connection.execute(f"PRAGMA {pragma}")
                connection.execute("BEGIN IMMEDIATE")
                yield connection
                connection.execute("COMMIT")
        except (sqlite3.Error, OSError) as error:
            raise UnavailableError(f"cannot use {self._file}: {error}") from None


def _oldest(connection: sqlite3.Connection, limit: int) -> list[tuple[int, Access]]:
    if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'waiting'").fetchone():
        return []  # there was no room to prepare it
    rows = connection.execute("SELECT id, access FROM waiting ORDER BY id LIMIT ?", (limit,))
    return [(number, json.loads(text)) for number, text in rows]
