"""Keeps a broker's list of log-ins equal to the nodes that are enrolled and not revoked."""

import hmac
import threading
from collections.abc import Callable, Mapping

from sqlalchemy import func, select

from pulsetrain_server.store.database import Database
from pulsetrain_server.store.schema import nodes

_VERSION = select(func.count(nodes.c.id), func.count(nodes.c.revoked_ms), func.sum(nodes.c.created_ms))


def mqtt_password(key: bytes) -> str:
    """One-way from the node's key, so a broker that knows it still cannot forge a message."""
    return hmac.digest(key, b"broker password", "sha256")[:16].hex()


class Logins:
    def __init__(self, db: Database, apply: Callable[[Mapping[str, str]], None]) -> None:
        self._db = db
        self._apply = apply
        self._lock = threading.Lock()
        self._version: tuple[object, ...] | None = None

    def sync(self) -> None:
        """Returns when the broker has every change committed so far. Callers that queue share one update."""
        with self._lock:
            with self._db.read() as connection:
                version = tuple(connection.execute(_VERSION).one())
                if version == self._version:
                    return
                rows = connection.execute(select(nodes.c.name, nodes.c.key).where(nodes.c.key.is_not(None))).all()
            self._apply({name: mqtt_password(key) for name, key in rows})
            self._version = version
