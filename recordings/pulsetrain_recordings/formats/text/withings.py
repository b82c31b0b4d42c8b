"""Withings' signal.csv: a whole recording to a row."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats.clinical.leads import Lead, numbers_in, read_lead
from pulsetrain_recordings.formats.rates import stated_rate
from pulsetrain_recordings.formats.request import Request
from pulsetrain_recordings.formats.text import cells
from pulsetrain_recordings.recording import Recording

_LEAST_SPAN_UV = 60


def is_header(line: str) -> bool:
    return {"signal", "frequency"} <= set(_names(line[:500])) and "date" in line.lower()


def read_recordings(lines: Iterator[str], request: Request) -> Recording:
    """Each recording is a channel, named by its date."""
    names, leads = _names(next(lines)), []
    for line in filter(str.strip, lines):
        row = dict(zip(names, _cells(line), strict=False))
        if len(row) <= names.index("signal"):
            raise InputError(f"a recording's row is cut short: {line[:60]!r}")
        values = _values(row["signal"])
        # Its watches write µV and its blood pressure monitors mV, and no column says which this was.
        unit = "uV" if len(values) and np.ptp(values) > _LEAST_SPAN_UV else "mV"
        date, fs = row.get("date", ""), stated_rate(row.get("frequency", ""), "")
        leads.append(Lead(f"ECG {date}".strip(), fs, partial(np.asarray, values), 1.0, unit, start=cells.moment(date)))
    recording = read_lead(leads, request)
    if not (request.unit or request.gain):
        request.notice(f"Withings gives no unit; the size of the values fits {recording.source_unit}")
    return recording


def _names(line: str) -> list[str]:
    return [re.sub(r"^sampling[ _]", "", name) for name in _cells(line.lower())]


def _cells(line: str) -> list[str]:
    separator = next((mark for mark in ",;\t" if mark in line[:40]), ",")
    cell = re.compile(rf'\s*(?:"([^"]*)"|(\[[^\]]*\])|([^{separator}]*))\s*(?:{separator}|$)')
    return ["".join(groups).strip() for groups in cell.findall(line)]


def _values(cell: str) -> NDArray[np.float64]:
    return numbers_in(re.sub(r"[\[\],;]", " ", cell), "a recording's signal holds something other than numbers")
