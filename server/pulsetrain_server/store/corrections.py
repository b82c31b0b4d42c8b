"""A clinician's corrections, by boot and sample, so that they outlast any analysis.

A group's correction lists its beats one by one. It therefore holds if the group is renamed, and it never reaches
a beat that came after the clinician looked.
"""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, Row, bindparam, delete, insert, select

from pulsetrain_server.store.database import now_ms
from pulsetrain_server.store.schema import corrections, relabelled

_BLOCK_BEATS = 4096
_OF_BOOT = select(corrections).where(corrections.c.boot_id == bindparam("boot")).order_by(corrections.c.id)

Samples = NDArray[np.int64]


def of_boot(connection: Connection, boot_id: int) -> list[Row[Any]]:
    """The oldest first."""
    return list(connection.execute(_OF_BOOT, {"boot": boot_id}))


def add(connection: Connection, boot_id: int, first: int, last: int, **said: str | int) -> int:
    row = {"boot_id": boot_id, "first": first, "last": last, "beats": 0, "made_ms": now_ms(), **said}
    return int(connection.execute(insert(corrections).returning(corrections.c.id), row).scalar_one())


def add_beats(connection: Connection, boot_id: int, samples: Samples, **said: str) -> int:
    number = add(connection, boot_id, int(samples[0]), int(samples[-1]), beats=len(samples), **said)
    rows = [
        {"correction_id": number, "first": int(block[0]), "last": int(block[-1]), "data": _pack(block)}
        for block in np.split(samples, range(_BLOCK_BEATS, len(samples), _BLOCK_BEATS))
    ]
    connection.execute(insert(relabelled), rows)
    return number


def labels_near(connection: Connection, boot_id: int, first: int, stop: int) -> list[tuple[Samples, str]]:
    """Beats and the label that they were given, the oldest correction first. Some may lie outside the range."""
    query = (
        select(*relabelled.c["first", "data"], corrections.c.verdict)
        .join(corrections)
        .where(corrections.c.boot_id == boot_id, relabelled.c.first < stop, relabelled.c.last >= first)
        .order_by(corrections.c.id)
    )
    return [(_unpack(row.data, row.first), row.verdict) for row in connection.execute(query)]


def remove_before(connection: Connection, boot_id: int, first: int) -> None:
    connection.execute(delete(corrections).where(corrections.c.boot_id == boot_id, corrections.c.last < first))
    theirs = relabelled.c.correction_id.in_(select(corrections.c.id).filter_by(boot_id=boot_id))
    connection.execute(delete(relabelled).where(theirs, relabelled.c.last < first))


def _pack(samples: Samples) -> bytes:
    return zlib.compress(np.diff(samples, prepend=samples[0]).astype("<i8").tobytes(), 1)


def _unpack(data: bytes, first: int) -> Samples:
    return np.asarray(first + np.cumsum(np.frombuffer(zlib.decompress(data), "<i8")))
