"""Limits on rate. Failed log-ins are counted in the database, so that all web processes share the count."""

import hashlib
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import delete, insert, select

from pulsetrain_server.api.accounts import normal_name
from pulsetrain_server.api.errors import TooManyError
from pulsetrain_server.store.database import Database, now_ms
from pulsetrain_server.store.schema import login_attempts as attempts

LOGIN_WINDOW_MS = 15 * 60_000
# The limit for a name alone is the widest, so that one stranger cannot lock its owner out.
FAILURES_OF_NAME_AT_ADDRESS = 5
FAILURES_OF_ADDRESS = 30
FAILURES_OF_NAME = 50

REQUESTS_A_SECOND = 100
REQUEST_BURST = 5000


@contextmanager
def login_attempt(database: Database, name: str, address: str) -> Iterator[None]:
    """Counts as a failure unless the block ends well. It is counted first, so parallel guesses gain nothing."""
    # People type passwords into the name field, so the name is not stored as it came.
    hidden = hashlib.sha256(normal_name(name).encode("utf-8", "replace")).hexdigest()[:24]
    pair = f"{hidden} at {address}"
    limits = {pair: FAILURES_OF_NAME_AT_ADDRESS, address: FAILURES_OF_ADDRESS, hidden: FAILURES_OF_NAME}
    now = now_ms()
    with database.write(essential=True) as connection:
        connection.execute(delete(attempts).where(attempts.c.at_ms <= now - LOGIN_WINDOW_MS))
        for subject, most in limits.items():
            times = select(attempts.c.at_ms).filter_by(subject=subject).order_by(attempts.c.at_ms.desc())
            if oldest := connection.scalar(times.offset(most - 1).limit(1)):
                raise TooManyError("failed log-ins", (oldest + LOGIN_WINDOW_MS - now) / 1000)
        rows = [{"subject": subject, "at_ms": now} for subject in limits]
        counted = connection.scalars(insert(attempts).returning(attempts.c.id), rows).all()
    yield
    with database.write(essential=True) as connection:
        connection.execute(delete(attempts).where(attempts.c.id.in_(counted) | (attempts.c.subject == pair)))


class RequestRate:
    """A token bucket for each account, in this process."""

    def __init__(self) -> None:
        self._buckets: dict[int, tuple[float, float]] = {}
        self._lock = threading.Lock()

    def spend(self, account_id: int) -> None:
        with self._lock:
            now = time.monotonic()
            left, then = self._buckets.get(account_id, (REQUEST_BURST, now))
            left = min(left + (now - then) * REQUESTS_A_SECOND, REQUEST_BURST)
            if left < 1:
                raise TooManyError("requests", (1 - left) / REQUESTS_A_SECOND)
            self._buckets[account_id] = (left - 1, now)
