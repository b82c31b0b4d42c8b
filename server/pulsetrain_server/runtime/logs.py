"""Logging that holds no patient data: counts, row numbers, node names and places in the code."""

import logging
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from pulsetrain_server.runtime import metrics
from pulsetrain_server.runtime.errors import UnavailableError

log = logging.getLogger("pulsetrain")


def describe(error: BaseException) -> str:
    """An error's type and where it arose. Its text is left out, as it may quote what was being stored."""
    if isinstance(error, UnavailableError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)[-6:]
    places = " < ".join(f"{frame.filename.rsplit('/', 1)[-1]}:{frame.lineno}" for frame in reversed(frames))
    return f"{type(error).__name__} at {places}"


class _Discreet(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = f"{self.formatTime(record)} {record.levelname.lower()} {record.getMessage().strip()}"
        error = record.exc_info[1] if record.exc_info else None
        return f"{line}: {describe(error)}" if error else line


def start_logging(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Discreet())
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    log.setLevel(level.upper())


class Outage:
    """Logs the start and the end of a failure that repeats, and not each repeat."""

    def __init__(self, what: str) -> None:
        self.what = what
        self.reason: str | None = None

    @contextmanager
    def attempt(self, part: str) -> Iterator[None]:
        """A step that will be tried again: its error is logged, counted against `part`, and goes no further."""
        try:
            yield
        except Exception as error:
            self.failed(error)
            metrics.failures.labels(part).inc()
        else:
            self.passed()

    def failed(self, error: BaseException) -> None:
        reason = describe(error)
        if reason != self.reason:
            log.error("%s is held up: %s", self.what, reason)
        self.reason = reason

    def passed(self) -> None:
        if self.reason:
            log.warning("%s works again", self.what)
        self.reason = None
