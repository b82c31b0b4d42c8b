"""The rows of samples in a table, as numbers."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats.request import Request
from pulsetrain_recordings.formats.text import cells
from pulsetrain_recordings.formats.text.columns import TimeColumn

_BATCH_CELLS = 60_000
_MOST_FOOTER_ROWS = 20

Row = list[str]


class Layout(NamedTuple):
    width: int
    samples: slice  # the cells of a row that hold the signal; open-ended where packets may differ in length
    mark: str
    time: TimeColumn | None
    sparse_times: bool  # most rows have no time
    backwards: bool  # a row's last sample is its earliest


class Body:
    """Reads the chosen columns. Text among the samples is an error, since it may stand for a sample or not."""

    def __init__(self, rows: Iterator[Row], passed: int, layout: Layout, above: list[Row], request: Request) -> None:
        self.lead_off: list[int] = []  # the rows that say so; where they have no time, the row after each
        self._rows = rows
        self._line = passed
        self._layout = layout
        self._above = {tuple(row) for row in above}
        self._request = request
        self._count = 0
        self._unread: list[tuple[int, str]] = []  # lines that are a footer, unless samples follow them
        self._untimed: list[list[float]] = []  # samples only if they lie between rows that have times
        self._blank_line = 0

    def batches(self) -> Iterator[NDArray[np.float64]]:
        """Rows of a value, and of its time if there is a time column."""
        while batch := list(islice(self._rows, _BATCH_CELLS // self._layout.width + 1)):
            values = self._plain(batch)
            if values is None:
                values = np.array(list(self._careful(batch)), np.float64).reshape(-1, 2 if self._layout.time else 1)
            else:
                self._count += len(values)
            self._line += len(batch)
            yield values
        if self._unread:
            line, text = self._unread[0]
            self._request.notice(f"line {line} ({text[:40]!r}) is cut short or not a sample; the signal ends before it")
        if self._untimed:
            self._request.notice(f"values after the last time are left out: {len(self._untimed):,}")

    def _plain(self, batch: list[Row]) -> NDArray[np.float64] | None:
        """The fast way, for rows that Python reads just as the careful way would."""
        width, samples, mark, time, *_ = self._layout
        marks = [mark, getattr(time.read, "keywords", {}).get("mark", ",")] if time else [mark]
        if self._unread or self._untimed or self._blank_line or "," in marks or samples.stop != samples.start + 1:
            return None
        if min(map(len, batch)) < width or max(map(len, batch)) > width + 1:
            return None
        try:
            columns = [samples.start, time.position] if time else [samples.start]
            values = np.array([[float(row[index]) for row in batch] for index in columns]).T
        except (ValueError, IndexError):
            return None
        beyond = any(row[-1].strip() for row in batch if len(row) > width)
        return None if beyond or np.isinf(values).any() or np.isnan(values[:, 1:]).any() else values

    def _careful(self, batch: list[Row]) -> Iterator[list[float]]:
        timed = self._layout.time is not None
        for line, raw in enumerate(batch, self._line + 1):
            row = [cells.tidy(cell) for cell in raw]
            if not any(row) and not (self._layout.width == 1 and raw and raw[0].strip()):
                self._blank_line = self._blank_line or line
                continue
            if (tuple(row) in self._above and any(row)) or (row[0].startswith("#") and not cells.is_missing(row[0])):
                continue
            if cells.LEAD_OFF in row:
                self.lead_off.append(self._count)
            try:
                samples = self._samples(row)
            except ValueError:
                self._unread.append((line, ",".join(row)))
                if len(self._unread) <= _MOST_FOOTER_ROWS:
                    continue
                samples = []
            if self._unread:
                at, text = self._unread[0]
                raise InputError(f"line {at} is not a row of numbers like the others: {text[:60]!r}")
            if self._blank_line and not timed:
                self._request.notice("empty lines are passed over; write NaN for a missing sample")
            self._blank_line = 0
            if timed and samples and math.isnan(samples[0][1]) and not self._layout.sparse_times:
                self._untimed += [sample for sample in samples if not math.isnan(sample[0])]
                continue
            if self._untimed and not self._count:
                self._request.notice(f"values before the first time are left out: {len(self._untimed):,}")
            elif self._untimed:
                samples = self._untimed + samples
            self._untimed = []
            self._count += len(samples)
            yield from samples

    def _samples(self, row: Row) -> list[list[float]]:
        width, samples, mark, time, _, backwards = self._layout
        if row[0] == cells.LEAD_OFF and not any(row[1:]):
            return [[math.nan] * (2 if time else 1)]
        chosen = row[samples]
        if samples.stop is None:
            while len(chosen) > 1 and not chosen[-1]:
                chosen.pop()
        elif any(row[width:]):
            raise ValueError
        if not chosen and cells.LEAD_OFF in row:
            chosen = [cells.LEAD_OFF]
        if not chosen or (time and len(row) <= time.position):
            raise ValueError
        stamp = [time.read(row[time.position])] if time else []
        return [[cells.number(cell, mark), *stamp] for cell in chosen[:: -1 if backwards else 1]]
