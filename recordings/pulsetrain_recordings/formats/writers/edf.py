"""EDF+C. Gaps are filled with the physical minimum and annotated, since common readers refuse EDF+D.

Written here because edfio needs the whole file in memory and gives records of fractional length onsets that
EDFlib rejects, and a rate such as 130.17 Hz needs such records.
"""

import math
from datetime import datetime
from pathlib import Path

import numpy as np

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats import remarks
from pulsetrain_recordings.recording import Recording
from pulsetrain_recordings.samples import blocks, extremes
from pulsetrain_recordings.scale import on_grid

EQUIPMENT = "Pulsetrain"
PADDING = "padding: past the last sample"
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_BEATS = {"/": "paced", "Q": "unknown"}
_DIGITAL_MIN, _DIGITAL_SPAN = -32768, 65535


def write(recording: Recording, path: Path) -> None:
    per_record, duration = _record_shape(recording.fs)
    records = math.ceil(len(recording.mv) / per_record)
    low, high, span = _ranges(recording)
    start = recording.start if recording.start and 1985 <= recording.start.year <= 2084 else None
    notes = _notes(recording, records, duration, per_record, start.microsecond / 1e6 if start else 0)
    note_bytes = (max(map(len, notes)) + 1) // 2 * 2

    kind = "reconstruction" if recording.reconstructed else ""
    fields = [
        *_identification(recording, start),
        (768, 8),
        ("EDF+C", 44),
        (records, 8),
        (_decimal(duration), 8),
        (2, 4),
    ]
    for signal, annotations, width in (
        (remarks.plain(recording.channel, 16), "EDF Annotations", 16),
        ("", "", 80),
        (remarks.plain(recording.unit, 8), "", 8),
        (_decimal(low), -1, 8),
        (_decimal(high), 1, 8),
        (_DIGITAL_MIN, _DIGITAL_MIN, 8),
        (_DIGITAL_MIN + span, _DIGITAL_MIN + _DIGITAL_SPAN, 8),
        (kind, "", 80),
        (per_record, note_bytes // 2, 8),
        ("", "", 32),
    ):
        fields += [(signal, width), (annotations, width)]
    if any(len(str(value)) > width for value, width in fields):
        raise InputError("the signal's range or rate does not fit an EDF header; write WFDB or CSV instead")

    with path.open("wb") as file:
        file.write("".join(str(value).ljust(width) for value, width in fields).encode("ascii"))
        for note, (_, block) in zip(notes, blocks(recording.mv, per_record), strict=True):
            steps = np.zeros(per_record)
            steps[: len(block)] = np.rint((block.astype(np.float64) - low) * (span / (high - low)))
            file.write((np.fmax(steps, 0) + _DIGITAL_MIN).astype("<i2").tobytes())
            file.write(note.ljust(note_bytes, b"\0"))


def _decimal(value: float) -> str:
    return f"{value:.7f}".rstrip("0").rstrip(".")


def _record_shape(fs: float) -> tuple[int, float]:
    """Samples and seconds of a data record, such that the header's eight characters give the rate best."""
    if fs.is_integer():
        return int(fs), 1.0
    counts = np.arange(math.ceil(fs / 2), math.ceil(fs * 2) + 1)
    durations = np.round(counts / fs, 6 if fs > 0.25 else 2)
    best = np.argmin(np.abs(counts / durations - fs))
    return int(counts[best]), float(durations[best])


def _ranges(recording: Recording) -> tuple[float, float, int]:
    """Physical minimum and maximum, clear of the signal, and the digital steps between them."""
    least, most = extremes(recording.mv)
    low, high = math.floor(least) - 1, math.ceil(most) + 1
    span = (high - low) * recording.gain
    if recording.gain.is_integer() and span <= _DIGITAL_SPAN and on_grid(recording.mv, recording.gain):
        return low, high, int(span)
    step = 10.0 ** max(math.floor(math.log10(most - least or 1)) - 1, -4)
    decimals = 4
    low_end = round((math.floor(least / step) - 1) * step, decimals)
    return low_end, round((math.ceil(most / step) + 1) * step, decimals), _DIGITAL_SPAN


def _identification(recording: Recording, start: datetime | None) -> list[tuple[object, int]]:
    code = remarks.plain(recording.name, 60).replace(" ", "_") or "X"
    date = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}" if start else "X"
    kinds = " reconstruction" * recording.reconstructed + " synthetic" * recording.synthetic
    return [
        (0, 8),
        (f"{code} X X X", 80),
        (f"Startdate {date} X X {EQUIPMENT}{kinds}", 80),
        (f"{start or datetime(1985, 1, 1):%d.%m.%y%H.%M.%S}", 16),
    ]


def _notes(recording: Recording, records: int, duration: float, per_record: int, offset_s: float) -> list[bytes]:
    """Each record's annotation bytes. Annotations are spread evenly, so that no burst widens every record."""
    marks = remarks.marks(recording)
    if recording.episodes is not None and recording.beats is not None:
        labelled = zip((recording.beats / recording.fs).tolist(), recording.beat_symbols, strict=False)
        marks = sorted(marks + [remarks.Mark(at, at, f"beat: {_BEATS.get(symbol, symbol)}") for at, symbol in labelled])
    if len(recording.mv) % per_record:
        marks.append(remarks.Mark(recording.seconds, records * per_record / recording.fs, PADDING))
    stretch = recording.fs * duration / per_record  # onto the file's clock; within a few parts in 10**9 of 1
    lists = [f"+{_decimal(offset_s)}\x14{line}\x14\0" for line in remarks.statements(recording)]
    lists += [
        f"+{_decimal(offset_s + start_s * stretch)}\x15{_decimal((end_s - start_s) * stretch)}\x14{text}\x14\0"
        for start_s, end_s, text in marks
    ]
    return [
        (
            f"+{_decimal(offset_s + record * duration)}\x14\x14\0"
            + "".join(lists[record * len(lists) // records : (record + 1) * len(lists) // records])
        ).encode("ascii")
        for record in range(records)
    ]
