"""Finds the column that says when each sample was taken, and what its numbers mean."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple

import numpy as np

from pulsetrain_recordings.formats.channels import is_ecg
from pulsetrain_recordings.formats.text import cells
from pulsetrain_recordings.formats.text.heading import Heading
from pulsetrain_recordings.formats.timing import TimeScale, is_rising, since_1970
from pulsetrain_recordings.formats.units import known_unit, time_unit

_TIME = re.compile(r"(?i)^t$|time|zeit|temps|tiempo|tempo|tijd|elapsed|^dat(e|um)$|epoch|время|^ts$|时间|時間")
_COUNTER = re.compile(
    r"(?i)^((sample|packet|frame)[ _]?(#|no\.?|number|index|idx|id|count(er)?)?"
    r"|counter|index|idx|n|i|nseq|seq|#|no\.?|nr\.?)$"
)
_HOUR_S, _DAY_S = 3600, 86_400
_WORD = 2**32  # a microcontroller's micros() wraps after 71 minutes


class TimeColumn(NamedTuple):
    position: int
    read: Callable[[str], float]
    clock: TimeScale
    start: datetime | None
    passed_over: list[int]  # every column of times, this one too


def is_time_name(name: str, unit: str | None) -> bool:
    return bool(_TIME.search(name) or time_unit(unit))


def find_time_column(heading: Heading, columns: list[list[str]]) -> TimeColumn | None:
    found: list[tuple[int, TimeColumn]] = []
    for index, column in enumerate(columns if len(columns) > 1 else ()):
        name, filled = heading.names[index], [cell for cell in column if not cells.is_missing(cell)]
        # A time may be given only for the first sample of each packet.
        if 2 * len(filled) <= len(column) and not (len(filled) > 1 and _TIME.search(name) and column[0] == filled[0]):
            continue
        if 2 * sum(map(cells.is_moment, filled)) > len(filled):
            clock = TimeScale(1.0, _DAY_S if cells.has_hours(filled[len(filled) // 2]) else _HOUR_S)
            found.append((2, TimeColumn(index, cells.seconds, clock, cells.moment(filled[0]), [])))
            continue
        read = partial(cells.number, mark=cells.decimal_mark(column))
        numbers = []
        for cell in filled:
            with suppress(ValueError):
                numbers.append(read(cell))
        if heading.counter_wraps_at and index == 0:
            found.append((3, TimeColumn(0, read, TimeScale(None, heading.counter_wraps_at, counts=True), None, [])))
        elif len(numbers) > 1 and _may_be_time(heading, index, np.array(numbers), leads=index == len(found)):
            counter = bool(_COUNTER.match(name))
            unit = None if counter else time_unit(heading.units[index])
            seconds = None if counter else since_1970(numbers[0], unit)
            start = datetime.fromtimestamp(seconds, UTC) if seconds else None
            steps = np.diff(numbers)
            by_ones = unit is None and not seconds and np.mean(steps == 1) > 0.985
            # A device's own clock is better than a host's, and a fine one than a coarse one.
            rank = 3 if counter or by_ones else 0 if "sensor" in name.lower() else 1 if np.mean(steps > 0) > 0.3 else 2
            found.append((rank, TimeColumn(index, read, TimeScale(unit, 0 if counter else _WORD, counter), start, [])))
    if not found:
        return None
    best = min(found, key=lambda pair: pair[0])[1]
    starts = [column.start for _, column in sorted(found, key=lambda pair: -pair[0]) if column.start]
    return best._replace(start=starts[0] if starts else None, passed_over=[column.position for _, column in found])


def _may_be_time(heading: Heading, index: int, numbers: np.ndarray, leads: bool) -> bool:
    """A column that `leads` has only times before it."""
    name = heading.names[index]
    if is_time_name(name, heading.units[index]):
        return not name.lower().startswith(("rr", "ibi")) and bool(np.isfinite(numbers).all())
    if is_ecg(name) or (name and known_unit(heading.units[index] or "")):
        return False
    return bool(_COUNTER.match(name) or leads) and is_rising(numbers)
