"""A damaged database: knowing one, reading what is left of it, and moving it out of the way."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import Row, Select, inspect

from pulsetrain_errors import PulsetrainError
from pulsetrain_server.runtime.errors import ConflictError
from pulsetrain_server.runtime.files import private_folder
from pulsetrain_server.store.copying import BATCH
from pulsetrain_server.store.database import Database

_SQLITE_CODES = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_SQLITE_WORDS = ("no such table", "no such column", "unsupported file format", "Could not decode")
# Internal error, corrupt data, corrupt index; a missing file, table or column.
_POSTGRESQL_STATES = ("XX000", "XX001", "XX002", "58P01", "42P01", "42703")


class DamagedError(PulsetrainError):
    """The database fails its own check."""


def is_damage(error: BaseException | None) -> bool:
    """As against a database that is busy, full or out of reach, which must not be set aside."""
    if error is None:
        return False
    return (
        isinstance(error, DamagedError)
        or getattr(error, "sqlite_errorcode", 0) & 255 in _SQLITE_CODES
        or (isinstance(error, sqlite3.Error) and str(error).startswith(_SQLITE_WORDS))
        or getattr(error, "sqlstate", None) in _POSTGRESQL_STATES
        or is_damage(error.__cause__ or error.__context__)
    )


@contextmanager
def tolerated() -> Iterator[None]:
    """Damage ends the block, and goes no further."""
    try:
        yield
    except Exception as error:
        if not is_damage(error):
            raise


def check(db: Database) -> None:
    """PostgreSQL has no such check, and its damage shows when it is read."""
    if db.file:
        with db.read() as connection:
            if connection.exec_driver_sql("PRAGMA integrity_check(1)").scalar() != "ok":
                raise DamagedError(f"{db.file} is damaged")


def salvage(db: Database, query: Select[Any], unread: set[str]) -> Iterator[Row[Any]]:
    """The query's rows as far as they can be read. If that is not all, its table is added to `unread`."""
    columns: list[Any] = list(query.selected_columns)
    with tolerated(), db.read() as connection:
        for row in connection.execute(query.execution_options(yield_per=1 if db.file else BATCH)):
            if all(_fits(value, column) for value, column in zip(row, columns, strict=True)):
                yield row
            else:
                unread.add(columns[0].table.name)
        return
    unread.add(columns[0].table.name)


def _fits(value: object, column: Any) -> bool:
    return bool(column.nullable) if value is None else isinstance(value, column.type.python_type)


def set_aside(db: Database, place: Path) -> str:
    """Leave the database empty. SQLite's files go to the folder `place`, and PostgreSQL's tables to a schema."""
    if db.file is None:
        schema = "damaged_" + place.name.replace("-", "_").lower()
        with db.write() as connection:
            quote = connection.dialect.identifier_preparer.quote
            connection.exec_driver_sql(f"CREATE SCHEMA {quote(schema)}")
            for name in inspect(connection).get_table_names():
                connection.exec_driver_sql(f"ALTER TABLE {quote(name)} SET SCHEMA {quote(schema)}")
        return f"the schema {schema}"
    db.close()
    _require_unused(db.file)
    for name in (db.file.name + ending for ending in ("", "-wal", "-shm")):
        if (file := db.file.with_name(name)).exists():
            file.rename(private_folder(place) / name)
    return str(place)


def _require_unused(file: Path) -> None:
    """A running server would go on writing to the file that was moved, and acknowledge what it wrote."""
    if os.name == "posix":  # Windows refuses the move itself
        import fcntl

        with file.open("rb+") as opened:
            try:
                fcntl.lockf(opened, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                raise ConflictError(f"{file} is damaged and in use: stop the server, then restore") from None
