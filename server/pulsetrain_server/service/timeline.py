"""A patient's boots laid out in time."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, select

from pulsetrain_firmware.protocol.wire import SignalFormat
from pulsetrain_server.service import models
from pulsetrain_server.store import gaps
from pulsetrain_server.store.clock import Clock
from pulsetrain_server.store.pieces import signal_of
from pulsetrain_server.store.rows import BootRow
from pulsetrain_server.store.schema import boots, streams

_BOOTS = (
    select(boots)
    .join(streams)
    .where(streams.c.patient_id == bindparam("patient"), boots.c.samples > boots.c.kept_from)
    .order_by(boots.c.start_ms, boots.c.id)
)


class Span(NamedTuple):
    """The samples of one boot that belong to the patient."""

    boot: BootRow
    signal: SignalFormat
    clock: Clock
    first: int
    stop: int

    @property
    def start_ms(self) -> float:
        return self.clock.time(self.first)

    @property
    def end_ms(self) -> float:
        return self.clock.time(self.stop)

    def samples(self, start_ms: float, end_ms: float) -> tuple[int, int]:
        first, stop = (min(max(self.clock.sample(ms), self.first), self.stop) for ms in (start_ms, end_ms))
        return first, stop

    def windows(self, first: int, stop: int) -> tuple[int, int]:
        """The first and last window of a range. One that also holds samples from outside the span is left out."""
        window_of = self.signal.window_of
        last = window_of(self.stop - 1) if self.stop >= self.boot.samples else window_of(self.stop) - 1
        return max(window_of(first), window_of(self.first - 1) + 1), min(window_of(stop - 1), last)


def span_of(boot: BootRow) -> Span:
    """A node that has not yet heard of a move goes on recording, perhaps on someone else. That is cut off here."""
    return Span(boot, signal_of(boot.signal), Clock.of(boot), boot.kept_from, max(boot.stop, boot.kept_from))


def _boots_of(connection: Connection, patient_id: int) -> list[BootRow]:
    rows = map(BootRow.of, connection.execute(_BOOTS, {"patient": patient_id}))
    return [row for row in rows if row.stop > row.kept_from]


def timeline(connection: Connection, patient_id: int, start_ms: float, end_ms: float) -> list[Span]:
    """The spans in a range, and the one either side of it, in order."""
    rows = _boots_of(connection, patient_id)
    before = sorted((row for row in rows if row.end_ms < start_ms - 1), key=lambda row: row.end_ms)
    after = [row for row in rows if row.start_ms > end_ms + 1]
    left_out = {row.id for row in before[:-1] + after[1:]}
    return [span_of(row) for row in rows if row.id not in left_out]


def extent(connection: Connection, patient_id: int) -> tuple[float, float, float] | None:
    """Where the record begins and ends, and its newest rate."""
    if not (rows := _boots_of(connection, patient_id)):
        return None
    newest = span_of(max(rows, key=lambda row: row.end_ms))
    return span_of(rows[0]).start_ms, newest.end_ms, newest.clock.fs


def gaps_between(spans: list[Span], start_ms: float, end_ms: float) -> Iterator[models.Gap]:
    """The times at which no sample clock ran."""
    reached, previous = -math.inf, None
    for span in spans:
        if previous and start_ms < span.start_ms and reached < min(end_ms, span.start_ms):
            cause = gaps.RESTARTED if previous.boot.stream_id == span.boot.stream_id else gaps.NOT_MONITORED
            yield models.Gap(start_ms=reached, end_ms=span.start_ms, cause=cause)
        reached, previous = max(reached, span.end_ms), span
