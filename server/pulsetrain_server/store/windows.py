"""Each window's scores in sixteen bytes, thirty windows to a row. Trends read these and decode nothing."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, bindparam, func, select

from pulsetrain_server.store.lists import among
from pulsetrain_server.store.schema import boots
from pulsetrain_server.store.schema import window_blocks as blocks

BLOCK_WINDOWS = 30
EXACT = 1
FLAGGED = 2
_BOUND_UNIT = 2  # the six bits above those hold half the bound in µV, or 0
LARGEST = 60000.0  # half precision ends at 65,504

RECORD = np.dtype(
    [
        ("samples", "<u2"),  # 0: nothing is stored in this window
        ("beats", "u1"),
        ("flags", "u1"),
        ("prd", "<f2"),
        ("prdn", "<f2"),
        ("rms_uv", "<f2"),
        ("rate", "<f2"),  # NaN with too few beats
        ("low_mv", "<f2"),
        ("high_mv", "<f2"),
    ]
)
Record = tuple[int, int, int, float, float, float, float, float, float]

_SELECT = select(blocks.c.number, blocks.c.data).where(
    blocks.c.boot_id == bindparam("boot"), blocks.c.number.between(bindparam("low"), bindparam("high"))
)
_OTHERS = blocks.alias()
_HIGHEST = select(func.max(_OTHERS.c.number)).where(_OTHERS.c.boot_id == boots.c.id).scalar_subquery()
_NEWEST = (
    select(blocks)
    .join_from(boots, blocks, (blocks.c.boot_id == boots.c.id) & (blocks.c.number == _HIGHEST))
    .where(among(boots.c.id, "ids"))
)

Blocks = dict[int, bytes]  # by number


def _blocks(connection: Connection, boot_id: int, first: int, last: int) -> Blocks:
    span = {"boot": boot_id, "low": first // BLOCK_WINDOWS, "high": last // BLOCK_WINDOWS}
    return {row.number: row.data for row in connection.execute(_SELECT, span)}


def flags_of(exact: bool, flagged: bool, bound_uv: int | None) -> int:
    return EXACT * exact | FLAGGED * flagged | _BOUND_UNIT * (bound_uv or 0)


def bound_of(flags: int) -> int | None:
    return 0 if flags & EXACT else (flags & ~FLAGGED) // _BOUND_UNIT or None


def newest_blocks(connection: Connection, boot_ids: Collection[int]) -> dict[int, Blocks]:
    return {boot_id: {number: data} for boot_id, number, data in connection.execute(_NEWEST, {"ids": list(boot_ids)})}


def rows_with(
    connection: Connection, boot_id: int, records: Mapping[int, Record], newest: Blocks | None
) -> Iterator[dict[str, Any]]:
    """The rows that these records change. Knowing the boot's `newest` block mostly saves a query."""
    if not (stored := newest) or min(records) // BLOCK_WINDOWS < min(stored):
        stored = _blocks(connection, boot_id, min(records), max(records))
    for number in {window // BLOCK_WINDOWS for window in records}:
        data = bytearray(stored.get(number) or BLOCK_WINDOWS * RECORD.itemsize)
        block = np.frombuffer(data, RECORD)
        for window, record in records.items():
            if window // BLOCK_WINDOWS == number:
                block[window % BLOCK_WINDOWS] = record
        yield {"boot_id": boot_id, "number": number, "data": bytes(data)}


def read(connection: Connection, boot_id: int, first: int, last: int) -> tuple[NDArray[np.int64], NDArray[Any]]:
    """The numbers and records of the windows from `first` to `last` that hold samples."""
    stored = _blocks(connection, boot_id, first, last)
    order = sorted(stored)
    records = np.frombuffer(b"".join(stored[number] for number in order), RECORD)
    numbers = (np.array(order, np.int64)[:, None] * BLOCK_WINDOWS + np.arange(BLOCK_WINDOWS)).ravel()
    wanted = (records["samples"] > 0) & (numbers >= first) & (numbers <= last)
    return numbers[wanted], records[wanted]
