"""A backup is one SQLite file, whatever the database. So a restore also moves a server to PostgreSQL."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import Column, Connection, LargeBinary, MetaData, Table, Text, func, insert, inspect, select

from pulsetrain_errors import InputError
from pulsetrain_server.runtime import authority
from pulsetrain_server.runtime.errors import ConflictError, UnavailableError
from pulsetrain_server.runtime.files import private_folder, staged_private
from pulsetrain_server.runtime.logs import log
from pulsetrain_server.runtime.settings import Settings
from pulsetrain_server.store import damage, erasures
from pulsetrain_server.store.carrying import Carrier, Changes, Fetch
from pulsetrain_server.store.copying import BATCH, Row, copy_tables, counted_tables, highest_ids
from pulsetrain_server.store.database import DATABASE_FILE, Database, now_ms
from pulsetrain_server.store.migrate import migrate
from pulsetrain_server.store.schema import accounts, audit_log, boots, metadata, nodes, patients, streams

REPLACED_FOLDER = "replaced"
_MADE = "made_ms"
_LOCK_TRIES = 5
_DEADLOCK = "40P01"
_extras = Table("backup_extras", MetaData(), Column("name", Text, primary_key=True), Column("data", LargeBinary))


@dataclass
class Restoration:
    made_ms: int
    patients: int = 0
    changes: Changes = field(default_factory=Changes)
    blind: bool = False  # the replaced database was empty, so it could not say what happened since
    damaged: bool = False
    unread: set[str] = field(default_factory=set)  # tables of a damaged database
    kept: str = ""  # where the replaced database is
    tls: str = ""  # what became of the TLS authority


class UnconfirmedError(ConflictError):
    """A restore would discard something, and has not been told that it may."""

    def __init__(self, reason: str, plan: Restoration) -> None:
        super().__init__(reason)
        self.plan = plan


def back_up(settings: Settings, file: Path) -> int:
    """Copy one snapshot. Returns the number of patients."""
    if not settings.database and not (settings.data_dir / DATABASE_FILE).exists():
        raise InputError(f"there is no database in {settings.data_dir}; name the server's folder with --data-dir")
    if file.resolve() == (settings.data_dir / DATABASE_FILE).resolve():
        raise InputError(f"{file} is the database itself")
    with closing(Database.open(settings)) as db:
        migrate(db)
        with db.read() as source:
            return _write(source, settings, file)


def _write(source: Connection, settings: Settings, file: Path) -> int:
    extras = authority.sound_files(settings.data_dir) | {_MADE: str(now_ms()).encode()}
    with staged_private(file) as temporary, closing(Database(temporary)) as copy:
        migrate(copy)
        with copy.write() as target:
            copy_tables(source, target, highest_ids(source))
            _extras.create(target)
            target.execute(insert(_extras), [{"name": name, "data": data} for name, data in extras.items()])
            return _count(target, patients)


def restore(settings: Settings, file: Path, replace: bool) -> Restoration:
    """Put a backup in the database's place, in one transaction, and keep the database that was there."""
    with _opened(settings, file) as (backup, extras), closing(Database.open(settings)) as db:
        migrate(backup)
        job = _Restore(settings, file, backup, db, int(extras[_MADE]), replace)
        done = None
        with damage.tolerated():
            done = job.over_sound()
        done = done or job.over_damaged()
    done.tls = authority.put_back(settings.data_dir, extras)
    return done


def restore_authority(settings: Settings, file: Path) -> str:
    """Only the TLS files. Says what it did."""
    with _opened(settings, file) as (_, extras):
        if not extras.keys() & authority.FILES:
            raise InputError(f"{file} holds no TLS authority")
        return authority.put_back(settings.data_dir, extras) or "The TLS authority is already the backup's."


def erase_from_replaced(settings: Settings, patient_id: int, created_ms: int) -> None:
    """The databases that restores have kept are our own copies, so an erasure must reach them."""
    for file in (settings.data_dir / REPLACED_FOLDER).glob("*.backup"):
        try:
            with closing(Database(file)) as kept, kept.write() as connection:
                if connection.scalar(select(patients.c.id).filter_by(id=patient_id, created_ms=created_ms)):
                    erasures.remove_patient(connection, patient_id)
        except UnavailableError as error:
            log.error("patient %d may remain in a replaced database: %s", patient_id, error)


@contextmanager
def _opened(settings: Settings, file: Path) -> Iterator[tuple[Database, dict[str, bytes]]]:
    """A working copy of a backup, and what it holds beside the tables."""
    with tempfile.TemporaryDirectory(dir=private_folder(settings.data_dir)) as folder:
        shutil.copyfile(file, copied := Path(folder, "backup.db"))
        with closing(Database(copied)) as backup:
            extras = {}
            with damage.tolerated():
                damage.check(backup)
                with backup.read() as connection:
                    if inspect(connection).has_table(_extras.name):
                        extras = {row.name: row.data for row in connection.execute(select(_extras))}
            if _MADE not in extras:
                raise InputError(f"{file} is cut short or damaged, or was not made by `pulsetrain backup`")
            yield backup, extras


@dataclass
class _Restore:
    """Changes to `backup` are never committed, so that a second attempt starts afresh."""

    settings: Settings
    file: Path
    backup: Database
    db: Database
    made_ms: int
    replace: bool

    def over_sound(self) -> Restoration:
        damage.check(self.db)
        migrate(self.db)
        done = Restoration(self.made_ms)
        if not self.replace:  # looking needs no lock
            with self.db.read() as target, self.backup.read() as source:
                if present := _count(target, patients):
                    self._carry(source, partial(_stream, target), done)
                    reason = f"the database already holds patients ({present}); --replace puts the backup in its place"
                    raise UnconfirmedError(reason, done)
        with self.db.write() as target, self.backup.read() as source:
            if not self.db.file:
                _lock_tables(target)
            highest = highest_ids(target)
            done.blind = not any(_count(target, table) for table in (patients, nodes, audit_log))
            if not done.blind or _count(target, accounts):
                done.kept = f"{self._place()}.backup"
                _write(target, self.settings, Path(done.kept))
            highest_patient = self._carry(source, partial(_stream, target), done)
            self._load(source, target, done, highest, highest_patient, self._age_s // 60 * done.blind)
        return done

    def over_damaged(self) -> Restoration:
        done, highest = Restoration(self.made_ms, damaged=True), {}
        with self.backup.read() as source:
            highest_patient = self._carry(source, lambda query: damage.salvage(self.db, query, done.unread), done)
            if not self.replace:
                raise UnconfirmedError("the database is damaged; --replace sets it aside for the backup", done)
            with damage.tolerated(), self.db.read() as connection:
                highest = highest_ids(connection)
            done.kept = damage.set_aside(self.db, self._place())
            with closing(Database.open(self.settings)) as fresh:
                migrate(fresh)
                with fresh.write() as target:
                    self._load(source, target, done, highest, highest_patient, 1000 + self._age_s // 60)
        return done

    @property
    def _age_s(self) -> int:
        return max(0, now_ms() - self.made_ms) // 1000

    def _place(self) -> Path:
        stamp = f"{datetime.now(UTC):%Y%m%d-%H%M%S-%f}"[:-3]
        return private_folder(self.settings.data_dir / REPLACED_FOLDER) / stamp

    def _carry(self, source: Connection, fetch: Fetch, done: Restoration) -> int:
        carrier = Carrier(source, fetch, self.settings.data_dir, self._age_s)
        carrier.carry(whole=not done.damaged)
        done.changes, done.patients = carrier.changes, _count(source, patients)
        return carrier.highest_patient

    def _load(
        self,
        source: Connection,
        target: Connection,
        done: Restoration,
        highest: dict[str, int],
        highest_patient: int,
        unknown: int,
    ) -> None:
        """`unknown` is how many ids of each table may have been given out since the backup without our knowing."""
        source.execute(insert(audit_log), self._entry(done))
        in_backup = highest_ids(source)
        offsets = {}
        for table in counted_tables():
            reached = in_backup.get(table.name, 0)
            highest[table.name] = max(highest.get(table.name, 0), reached + unknown)
            if table in (streams, boots):  # running processes remember these by id, so all are given new ones
                offsets[table] = highest[table.name] + 1 - (source.scalar(select(func.min(table.c.id))) or 1)
                highest[table.name] = max(highest[table.name], reached + offsets[table])
        highest[patients.name] = max(highest[patients.name], highest_patient)
        shifts = {table: _shifts(table, offsets) for table in metadata.sorted_tables}

        def renumber(table: Table, row: Row) -> Row:
            for name, offset in shifts[table].items():
                if row[name] is not None:
                    row[name] += offset
            if table is streams and "boot_id" in row["vitals"]:
                row["vitals"]["boot_id"] += offsets[boots]
            return row

        copy_tables(source, target, highest, renumber)

    def _entry(self, done: Restoration) -> Row:
        lost = done.changes
        detail = (
            f"{self.file.name!a} of {datetime.fromtimestamp(self.made_ms / 1000, UTC):%Y-%m-%d %H:%M:%S} UTC"
            f"{' over a damaged database' * done.damaged}; patients lost: {len(lost.patients)},"
            f" open notices lost: {len(lost.open_notices)}"
        )
        return {"at_ms": now_ms(), "account": "command line", "action": "restored backup", "detail": detail}


def _shifts(table: Table, offsets: dict[Table, int]) -> dict[str, int]:
    """By column: what to add to the ids of the renumbered tables, wherever they stand."""
    return {
        column.name: offset
        for column in table.c
        for renumbered, offset in offsets.items()
        if _leads_to(column, renumbered.c.id) or column.name == f"{renumbered.name.removesuffix('s')}_id"
    }


def _leads_to(column: Any, target: Any) -> bool:
    return column is target or any(_leads_to(key.column, target) for key in column.foreign_keys)


def _lock_tables(connection: Connection) -> None:
    """A running server takes its locks in other orders, and PostgreSQL may end the deadlock at our cost."""
    for tries_left in reversed(range(_LOCK_TRIES)):
        try:
            with connection.begin_nested():
                connection.exec_driver_sql(f"LOCK TABLE {', '.join(metadata.tables)} IN EXCLUSIVE MODE")
            return
        except Exception as error:
            if not tries_left or getattr(error.__cause__, "sqlstate", None) != _DEADLOCK:
                raise


def _stream(connection: Connection, query: Any) -> Any:
    return connection.execute(query.execution_options(yield_per=BATCH))


def _count(connection: Connection, table: Table) -> int:
    return connection.execute(select(func.count()).select_from(table)).scalar_one()
