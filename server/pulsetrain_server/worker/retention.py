"""Removes the ECG and notices that are older than the retention period."""

from sqlalchemy import Connection, delete, select, update

from pulsetrain_server.store import corrections, rhythm
from pulsetrain_server.store.clock import Clock, surely_before
from pulsetrain_server.store.database import Database
from pulsetrain_server.store.pieces import signal_of
from pulsetrain_server.store.rows import BootRow
from pulsetrain_server.store.schema import arrivals, bookmarks, boots, gaps, messages, notices, symptoms, window_blocks
from pulsetrain_server.store.windows import BLOCK_WINDOWS


def remove_older_than(db: Database, cutoff_ms: int) -> None:
    """Whole five-minute blocks go, a boot a transaction, so that ingest never waits long."""
    with db.read() as connection:
        old = [BootRow.of(row) for row in connection.execute(select(boots).where(boots.c.start_ms < cutoff_ms))]
    for boot in old:
        with db.write() as connection:
            _trim(connection, boot, _expired(connection, boot, cutoff_ms))
    with db.write() as connection:
        over = notices.c.end_ms < cutoff_ms, notices.c.value.is_not(None)
        connection.execute(delete(notices).where(notices.c.boot_id.is_(None), *over))


def _expired(connection: Connection, boot: BootRow, cutoff_ms: int) -> int:
    """The samples that are old both by their clock and by when they arrived, since a clock can be wrong."""
    clock = Clock.of(boot)
    dated = clock.sample(cutoff_ms)
    marks = select(*arrivals.c["sample", "unix_ms"]).filter_by(boot_id=boot.id).limit(1)
    near = [
        *connection.execute(marks.where(arrivals.c.sample <= dated).order_by(arrivals.c.sample.desc())),
        *connection.execute(marks.where(arrivals.c.sample > dated).order_by(arrivals.c.sample)),
    ]
    known = [(boot.heard_sample, boot.heard_ms), *((row.sample, row.unix_ms) for row in near)]
    return min(dated, max(surely_before(arrival, cutoff_ms, clock.fs) for arrival in known))


def _trim(connection: Connection, boot: BootRow, expired: int) -> None:
    if expired > boot.samples:
        connection.execute(delete(boots).filter_by(id=boot.id, samples=boot.samples))
        return
    connection.execute(delete(notices).where(notices.c.boot_id == boot.id, notices.c.stop < expired))
    signal = signal_of(boot.signal)
    block = signal.window_of(max(expired, 0)) // BLOCK_WINDOWS
    first = signal.window_start(block * BLOCK_WINDOWS)
    if first > boot.kept_from:
        start_ms = round(Clock.of(boot).time(first))
        connection.execute(update(boots).filter_by(id=boot.id).values(kept_from=first, start_ms=start_ms))
        rhythm.remove_before(connection, boot.id, first, signal.rate_mhz / 1000)
        corrections.remove_before(connection, boot.id, first)
        for table, gone in (
            (messages, (messages.c.first < first) & (messages.c.first + messages.c.count <= first)),
            (window_blocks, window_blocks.c.number < block),
            (gaps, gaps.c.stop <= first),
            (symptoms, symptoms.c.sample < first),
            (bookmarks, bookmarks.c.sample < first),
        ):
            connection.execute(delete(table).where(table.c.boot_id == boot.id, gone))
