"""SQLite or PostgreSQL behind two kinds of transaction."""

import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any

from pydantic_core import from_json, to_json
from sqlalchemy import URL, Connection, Engine, Insert, Table, create_engine, event, exc, make_url, text
from sqlalchemy.dialects import postgresql, sqlite

from pulsetrain_errors import InputError, PulsetrainError
from pulsetrain_errors.extras import how_to_install
from pulsetrain_server.runtime.disk import make_room
from pulsetrain_server.runtime.errors import UnavailableError
from pulsetrain_server.runtime.files import private_folder
from pulsetrain_server.runtime.settings import Settings
from pulsetrain_server.store.spool import Spool

DATABASE_FILE = "pulsetrain.db"
LOCK_WAIT_S = 20
_ESSENTIAL_BYTES = 128 << 10
_WRITER_CACHE_KIB, _READER_CACHE_KIB = 32_000, 2000
FROZEN_S = 10

_APPLICATION = "pulsetrain"
# Our own sessions that have written or locked a row, and for whose process the database has waited since. A restore
# or a migration, which locks whole tables, may take its time. idle_in_transaction_session_timeout would miss a process
# that froze halfway through sending a statement.
_END_FROZEN = text("""
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity AS session
    WHERE datname = current_database() AND usename = current_user AND application_name = :application
        AND backend_xid IS NOT NULL AND wait_event_type = 'Client'
        AND state_change < clock_timestamp() - make_interval(secs => :seconds)
        AND NOT EXISTS (
            SELECT FROM pg_locks WHERE pid = session.pid AND locktype = 'relation'
                AND mode IN ('ExclusiveLock', 'AccessExclusiveLock')
        )
""")


def now_ms() -> int:
    return time.time_ns() // 1_000_000


def insert_if_new(connection: Connection, table: Table, row: dict[str, Any]) -> bool:
    """False if a row with the same key is already there."""
    return connection.execute(_insert_ignoring(connection.dialect.name, table), row).rowcount > 0


@cache
def _insert_ignoring(dialect: str, table: Table) -> Insert:
    statement = sqlite.insert(table) if dialect == "sqlite" else postgresql.insert(table)
    return statement.on_conflict_do_nothing().execution_options(preserve_rowcount=True)


@cache
def insert_or_replace(dialect: str, table: Table) -> Insert:
    """A row with the same key is changed, and what refers to it stays."""
    statement = sqlite.insert(table) if dialect == "sqlite" else postgresql.insert(table)
    values = {column.name: statement.excluded[column.name] for column in table.c if not column.primary_key}
    return statement.on_conflict_do_update(index_elements=table.primary_key, set_=values)


class Database:
    def __init__(self, place: Path | str, folder: Path | None = None) -> None:
        """`place` is an SQLite file or a PostgreSQL URL, and `folder` the server's data folder."""
        self.spool = Spool(folder) if folder else None
        self.file = place if isinstance(place, Path) else None
        self.engine = _sqlite(place, _WRITER_CACHE_KIB) if isinstance(place, Path) else _postgresql(place)
        # SQLite empties a connection's cache whenever another has written, so writes keep one to themselves.
        self._reading = _sqlite(place, _READER_CACHE_KIB) if isinstance(place, Path) else self.engine
        # SQLite makes a waiting writer poll. Threads of one process can queue instead.
        self._turn: AbstractContextManager[Any] = threading.Lock() if self.file else nullcontext()

    @classmethod
    def open(cls, settings: Settings) -> "Database":
        if settings.database:
            return cls(settings.database.get_secret_value(), settings.data_dir)
        return cls(private_folder(settings.data_dir) / DATABASE_FILE, settings.data_dir)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A transaction that sees one snapshot."""
        with self.connection() as connection:
            if self.file:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def write(self, essential: bool = False) -> Iterator[Connection]:
        """A transaction that is on disk when the block ends. A small `essential` one may use the disk's reserve."""
        with self._turn, self._connected(self.engine) as connection:
            if self.file:
                if essential:
                    make_room(self.file.parent, _ESSENTIAL_BYTES)
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    @contextmanager
    def reshape(self) -> Iterator[Connection]:
        """A write in which SQLite can replace a table, and keep the rows that refer to it."""
        with self._turn, self.connection() as connection:
            if self.file:
                connection.detach()  # so that no later transaction goes unchecked
                connection.exec_driver_sql("PRAGMA foreign_keys = OFF")
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def end_frozen(self, seconds: float = FROZEN_S) -> int:
        """On PostgreSQL, roll back what frozen processes hold, so that others take over. Returns how many."""
        with self.connection() as connection:
            return sum(connection.scalars(_END_FROZEN, {"application": _APPLICATION, "seconds": seconds}))

    def connection(self) -> AbstractContextManager[Connection]:
        return self._connected(self._reading)

    @contextmanager
    def _connected(self, engine: Engine) -> Iterator[Connection]:
        try:
            with engine.connect() as connection:
                yield connection
                connection.commit()  # after a read too: a rollback makes psycopg forget its prepared statements
        except exc.TimeoutError:
            raise UnavailableError("the database has no free connection") from None
        except exc.DBAPIError as error:
            damaged = type(error.orig) is sqlite3.DatabaseError
            passing = isinstance(error, exc.OperationalError | exc.InterfaceError)
            if not (damaged or passing or error.connection_invalidated):
                raise
            reason = str(error.orig).partition("\n")[0]
            raise UnavailableError(f"cannot use {self.file or 'the database'}: {reason}") from None

    def close(self) -> None:
        self.engine.dispose()
        self._reading.dispose()


def _engine(url: URL, **options: Any) -> Engine:
    """Each message reads and writes three columns of JSON, at which the standard library is slow."""
    options |= {"json_serializer": lambda value: to_json(value).decode(), "json_deserializer": from_json}
    return create_engine(url, hide_parameters=True, **options)


def _sqlite(file: Path, cache_kib: int) -> Engine:
    # SQLite gives its side files the permissions of this one. An existing file is not opened here: closing
    # any descriptor of it would drop the locks that this process's other connections hold.
    if not file.exists():
        os.close(os.open(file, os.O_CREAT | os.O_WRONLY, 0o600))
    engine = _engine(
        URL.create("sqlite", database=str(file)),
        connect_args={"timeout": LOCK_WAIT_S, "isolation_level": None},
        pool_size=8,
        max_overflow=56,
    )

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _record: object) -> None:
        connection.execute("PRAGMA page_size = 8192")
        _switch_to_wal(connection)
        for pragma in (
            "synchronous = FULL",  # an acknowledged message must outlive a power cut
            "foreign_keys = ON",
            "secure_delete = ON",
            "journal_size_limit = 16777216",
            f"cache_size = -{cache_kib}",
        ):
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _switch_to_wal(connection: sqlite3.Connection) -> None:
    """SQLite does not wait for a lock here, and processes that start together all try at once."""
    deadline = time.monotonic() + LOCK_WAIT_S
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 255 != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.02)


def _postgresql(address: str) -> Engine:
    try:
        url = make_url(address)
    except (exc.ArgumentError, ValueError):
        url = None
    if url is None or url.drivername not in ("postgres", "postgresql", "postgresql+psycopg"):
        raise InputError("setting database: give a URL like postgresql://user:password@host/name")
    try:
        return _engine(
            url.set(drivername="postgresql+psycopg"),
            connect_args={
                "connect_timeout": 5,
                "keepalives_idle": 15,
                "tcp_user_timeout": 30_000,
                "application_name": _APPLICATION,
            },
            pool_pre_ping=True,
            pool_size=5,
            max_overflow=10,
        )
    except ImportError:
        raise PulsetrainError(f"PostgreSQL needs the postgres extra: {how_to_install('postgres')}") from None
