"""The data folder's disk: a warning before it is full, and a little room held back for when it is."""

import contextlib
import os
import shutil
from pathlib import Path

from pulsetrain_server.runtime import metrics

LOW_SHARE, LOW_BYTES = 0.1, 10 * 10**9  # space is low when it is under both
RESERVE_FILE = "reserve"
RESERVE_BYTES = 32 << 20
_RESERVE_SHARE = 1 / 32  # of a small disk


def is_low(folder: Path) -> bool:
    if not folder.exists():  # a worker on PostgreSQL needs none
        return False
    total, _, free = shutil.disk_usage(folder)
    metrics.disk_free.set(free)
    return free < min(LOW_SHARE * total, LOW_BYTES)


def hold_reserve(folder: Path) -> None:
    total, _, free = shutil.disk_usage(folder)
    size, file = min(RESERVE_BYTES, int(total * _RESERVE_SHARE)), folder / RESERVE_FILE
    with contextlib.suppress(OSError):
        if free > 2 * size and (not file.exists() or file.stat().st_size < size):
            with open(os.open(file, os.O_CREAT | os.O_WRONLY, 0o600), "wb") as reserve:
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(reserve.fileno(), 0, size)
                else:
                    reserve.write(bytes(size))


def make_room(folder: Path, needed: int) -> None:
    """Give up as much of the reserve as it takes for `needed` bytes to be free."""
    with contextlib.suppress(OSError):  # there is none
        if (lacking := needed - shutil.disk_usage(folder).free) > 0:
            os.truncate(file := folder / RESERVE_FILE, max(0, file.stat().st_size - lacking))
