"""Keeps each boot's clock, and its notices' times, in line with its node's readings and its messages' arrivals."""

import numpy as np
from sqlalchemy import BigInteger, Table, bindparam, select, update

from pulsetrain_server.ingest import MAX_SAMPLE
from pulsetrain_server.store import clock_fit
from pulsetrain_server.store.clock import Clock, Point, pack, surely_before
from pulsetrain_server.store.database import insert_if_new
from pulsetrain_server.store.rows import BootRow
from pulsetrain_server.store.schema import Id, arrivals, clock_readings, notices
from pulsetrain_server.worker.batch import Batch

# A replay dates its recording before the monitoring began. A node that says much more has the wrong date.
_FURTHEST_BACK_MS = 30 * 86_400_000
_MARK_S = 300  # one arrival is stored for each such stretch, and one a minute of the first
_REFIT_S = 3 * 3600  # a fit looks back at most twice this far, unless it then disagrees with the earlier ones
_BOOT, _SINCE = bindparam("boot", type_=Id), bindparam("since", type_=BigInteger)
_POINTS = {
    table: select(*table.c["sample", "unix_ms"]).where(table.c.boot_id == _BOOT, table.c.sample >= _SINCE)
    for table in (arrivals, clock_readings)
}
_AFFECTED = select(*notices.c["id", "first", "stop"]).where(notices.c.boot_id == _BOOT, notices.c.stop >= _SINCE)
_RETIME = update(notices).where(notices.c.id == bindparam("notice"))


def time_of(boot: BootRow, sample: int) -> int:
    return round(Clock.of(boot).time(sample))


def note_reading(batch: Batch, boot: BootRow, reading: Point, started_ms: int | None) -> None:
    """`started_ms` is when the monitoring began, or None if that says nothing of the samples' date."""
    sample, unix_ms = reading
    if unix_ms <= (started_ms - _FURTHEST_BACK_MS if started_ms else 0):
        return
    new = insert_if_new(batch.connection, clock_readings, {"boot_id": boot.id, "sample": sample, "unix_ms": unix_ms})
    if new and not (boot.readings and abs(time_of(boot, sample) - unix_ms) <= clock_fit.READING_ERROR_MS):
        _refit(batch, boot, sample)


def note_arrival(batch: Batch, boot: BootRow, sample: int, received_ms: int) -> None:
    """Most messages cost no query here: only the promptest of each stretch is stored."""
    clock, heard = Clock.of(boot), (boot.heard_sample, boot.heard_ms)
    marked = _stretch(sample / clock.fs) != _stretch(heard[0] / clock.fs)
    # Each stretch starts afresh, so that one arrival under a wrong server clock is soon left behind.
    if (marked and sample > heard[0]) or sample >= surely_before(heard, received_ms, clock.fs):
        boot.heard_sample, boot.heard_ms = sample, received_ms
        if marked:
            insert_if_new(batch.connection, arrivals, {"boot_id": boot.id, "sample": heard[0], "unix_ms": heard[1]})
        delay_ms = received_ms - clock.time(sample)
        if boot.readings:
            doubted = marked and abs(delay_ms) > clock_fit.SLACK_MS
        else:
            doubted = delay_ms < -clock_fit.ARRIVAL_ERROR_MS or (marked and delay_ms > clock_fit.ARRIVAL_ERROR_MS)
        if doubted:
            _refit(batch, boot, min(sample, heard[0]))
    set_extent(boot)


def set_extent(boot: BootRow) -> None:
    clock = Clock.of(boot)
    boot.start_ms, boot.end_ms = round(clock.time(boot.kept_from)), round(clock.time(boot.stop))


def _stretch(seconds: float) -> float:
    step = _MARK_S if seconds >= _MARK_S else 60
    return seconds // step * step


def _refit(batch: Batch, boot: BootRow, near: int) -> None:
    if boot.decided == MAX_SAMPLE:
        return  # a copy for another patient, which follows the clock of the boot that it came from
    before = Clock.of(boot)
    step = round(_REFIT_S * before.fs)
    since = max(min(near, boot.heard_sample) // step - 1, 0) * step
    knots, believed = _fit(batch, boot, since, before.fs)
    if since and abs(before.time(knots[0, 0]) - knots[0, 1]) > clock_fit.ARRIVAL_ERROR_MS:
        since, (knots, believed) = 0, _fit(batch, boot, 0, before.fs)
    earlier = before.knots[(before.knots < (since, knots[0, 1])).all(axis=1)]
    packed = pack(np.concatenate([earlier, knots]))
    moved = packed != boot.clock
    for each in (boot, *batch.copies_of(boot)):
        each.readings, each.clock = believed, packed
        if moved:
            set_extent(each)
            _retime_notices(batch, each, int(earlier[-1, 0]) if len(earlier) else 0)
    if moved:
        place_previous(batch, boot)


def _fit(batch: Batch, boot: BootRow, since: int, fs: float) -> clock_fit.Fit:
    def points(table: Table) -> list[Point]:
        rows = batch.connection.execute(_POINTS[table], {"boot": boot.id, "since": since})
        return [(sample, unix_ms) for sample, unix_ms in rows]

    heard = [*points(arrivals), (boot.heard_sample, boot.heard_ms)]
    found = clock_fit.fit(fs, points(clock_readings), heard)
    # It was over before its node's next boot began.
    following = None if found.believed else batch.neighbour(boot, later=True)
    if following and following.start_ms < Clock(fs, pack(found.knots)).time(boot.samples):
        return clock_fit.fit(fs, [], [*heard, (boot.samples, following.start_ms)])
    return found


def place_previous(batch: Batch, boot: BootRow) -> None:
    """Call when a boot's start is first known, or has moved."""
    if previous := batch.neighbour(boot, later=False):
        _end_before(batch, previous, boot)


def place_before_next(batch: Batch, boot: BootRow) -> None:
    """Call when a boot that is over has grown."""
    if not boot.readings and (following := batch.neighbour(boot, later=True)):
        _end_before(batch, boot, following)


def _end_before(batch: Batch, boot: BootRow, following: BootRow) -> None:
    if not boot.readings and time_of(boot, boot.samples) > following.start_ms + clock_fit.ARRIVAL_ERROR_MS:
        _refit(batch, boot, 0)


def _retime_notices(batch: Batch, boot: BootRow, since: int) -> None:
    rows = [
        {"notice": number, "start_ms": time_of(boot, first), "end_ms": time_of(boot, stop)}
        for number, first, stop in batch.connection.execute(_AFFECTED, {"boot": boot.id, "since": since})
    ]
    if rows:
        batch.connection.execute(_RETIME, rows)
