"""Files and folders that only their owner can read."""

import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pulsetrain_errors import InputError, PulsetrainError


def private_folder(path: Path) -> Path:
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is not a folder")
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    return path


@contextmanager
def staged_private(path: Path) -> Iterator[Path]:
    """An empty owner-only file that takes the place of `path` once the block has finished."""
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    os.close(descriptor)
    try:
        yield Path(name)
        with open(name, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(name, path)
    finally:
        Path(name).unlink(missing_ok=True)


def write_private(path: Path, content: bytes) -> None:
    with staged_private(path) as temporary:
        temporary.write_bytes(content)


def require_private(path: Path) -> None:
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise InputError(f"{path} holds a secret but other users can open it: run chmod 600 on it")


def lock(path: Path, wait_s: float, refusal: str) -> sqlite3.Connection:
    """A file lock that works on every system, and ends when it is closed or with its process."""
    if not path.exists():  # closing any descriptor of it would drop a lock that this process holds
        path.touch(0o600)
    held = sqlite3.connect(path, timeout=wait_s, isolation_level=None, check_same_thread=False)
    try:
        held.execute("PRAGMA journal_mode = OFF")
        held.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError:
        held.close()
        raise PulsetrainError(refusal) from None
    return held
