"""Brings a database up to this release's schema."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, func, inspect, select

from pulsetrain_errors import PulsetrainError
from pulsetrain_server.store.database import Database

_MIGRATION_LOCK = 0x70756C7365


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    return config


def revision(connection: Connection) -> str | None:
    return MigrationContext.configure(connection).get_current_revision()


def migrate(db: Database) -> None:
    """Upgrade in one transaction. Safe when several processes start together."""
    config = _config()
    scripts = ScriptDirectory.from_config(config)
    with db.read() as connection:
        found = revision(connection)
        foreign = found is None and bool(inspect(connection).get_table_names())
    if found == scripts.get_current_head():
        return
    if foreign:
        raise PulsetrainError("the database holds tables that are not Pulsetrain's: give it an empty one")
    if found is not None and found not in {script.revision for script in scripts.walk_revisions()}:
        raise PulsetrainError(f"the database is from a newer release (schema {found}): upgrade Pulsetrain")
    with db.reshape() as connection:
        if not db.file:
            connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
