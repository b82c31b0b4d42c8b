"""What every part of the service needs."""

from collections.abc import Callable
from dataclasses import dataclass, field

from pulsetrain_server.runtime.settings import Settings
from pulsetrain_server.store.database import Database
from pulsetrain_server.store.migrate import migrate
from pulsetrain_server.store.pieces import Rebuilder


@dataclass
class Context:
    settings: Settings
    db: Database
    rebuilder: Rebuilder = field(default_factory=Rebuilder)
    # Tells this process's broker of a new or revoked node at once. Other processes notice within a second.
    sync_logins: Callable[[], None] = lambda: None


def open_context(settings: Settings) -> Context:
    db = Database.open(settings)
    try:
        migrate(db)
    except BaseException:
        db.close()
        raise
    return Context(settings, db)
