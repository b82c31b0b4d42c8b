"""EDF, EDF+ and BDF. edfio decodes a batch of data records at a time; their onsets say where they belong."""

import io
import math
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats import remarks
from pulsetrain_recordings.formats.channels import choose
from pulsetrain_recordings.formats.request import Request
from pulsetrain_recordings.formats.units import conversion
from pulsetrain_recordings.formats.writers.edf import EQUIPMENT, PADDING
from pulsetrain_recordings.recording import Gap, Recording
from pulsetrain_recordings.samples import check_gaps, missing, release

_BATCH_BYTES = 1 << 22
_BDF = b"\xffBIOSEMI"
_ANNOTATION = re.compile(rb"([+-]\d{1,12}(?:[.,]\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?\x14([^\0]{0,4096})\x14\0")

# Each field's width, and whether it is text, an integer or any number.
_FILE_FIELDS = ((8, "t"), (80, "t"), (80, "t"), (8, "t"), (8, "t"), (8, "i"), (44, "t"), (8, "i"), (8, "n"), (4, "i"))
_SIGNAL_FIELDS = (
    (16, "t"),
    (80, "t"),
    (8, "t"),
    (8, "n"),
    (8, "n"),
    (8, "i"),
    (8, "i"),
    (80, "t"),
    (8, "i"),
    (32, "t"),
)


def _tidy(field: bytes, kind: str) -> bytes:
    """Without the NULs, decimal commas and needless decimals that the standard forbids and writers leave."""
    text = field.lstrip(b"\0").partition(b"\0")[0]
    if kind != "t":
        text = text.replace(b",", b".").replace(b" ", b"")
    return (re.sub(rb"\.0*$", b"", text) if kind == "i" else text).ljust(len(field))


def _tidy_header(header: bytes, signals: int) -> bytes:
    source = io.BytesIO(header)
    layout = [*_FILE_FIELDS, *(field for field in _SIGNAL_FIELDS for _ in range(signals))]
    tidy = b"".join(_tidy(source.read(width), kind) for width, kind in layout)
    return tidy[:184] + str(len(header)).ljust(8).encode() + tidy[192:]


class _File:
    """What it takes to hand edfio a part of the file, and the record onsets that it does not give out."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            self.header = file.read(256)
            signals = int(_tidy(self.header[252:256], "i"))
            self.header += file.read(256 * max(signals, 0))
        if len(self.header) != 256 * (signals + 1):
            raise InputError("the file is cut short inside its header")
        self.header = _tidy_header(self.header, signals)
        width = 3 if self.header.startswith(_BDF) else 2
        counts = self.header[256 + 216 * signals :]
        ends = np.cumsum([0] + [width * int(counts[8 * index : 8 * index + 8]) for index in range(signals)])
        self.record_bytes = int(ends[-1])
        labels = [self.header[256 + 16 * index : 272 + 16 * index] for index in range(signals)]
        self.annotations = [slice(*ends[i : i + 2]) for i, label in enumerate(labels) if b"DF Annotations" in label]
        if self.record_bytes <= 0 or (np.diff(ends) < 0).any():
            raise InputError("the file holds no signal")
        self.held, left_over = divmod(path.stat().st_size - len(self.header), self.record_bytes)
        count = self.header[236:244].strip()
        self.promised = int(count) if count.isdigit() else -1  # -1 while a recorder is still writing
        # A recorder that stops early leaves a stale count, but whole records. A copy that broke off does not.
        self.records = self.promised if left_over and self.promised > self.held else self._written()

    def _written(self) -> int:
        """The records held, without any past the count that are only room set aside, all zeros."""
        written = least = min(self.promised, self.held) if self.promised > 0 else 0
        for first, data in self.batches(self.held, least):
            if used := len(data.rstrip(b"\0")):
                written = first + math.ceil(used / self.record_bytes)
        return written if self.promised > 0 else self.held

    def decode(self, data: bytes) -> edfio.Edf | edfio.Bdf:
        count = str(len(data) // self.record_bytes).ljust(8).encode()
        read = edfio.read_bdf if self.header.startswith(_BDF) else edfio.read_edf
        return read(self.header[:236] + count + self.header[244:] + data, header_encoding="latin-1")

    def batches(self, records: int, start: int = 0) -> Iterator[tuple[int, bytes]]:
        step = max(_BATCH_BYTES // self.record_bytes, 1)
        with self.path.open("rb") as file:
            file.seek(len(self.header) + start * self.record_bytes)
            for first in range(start, records, step):
                yield first, file.read(min(step, records - first) * self.record_bytes)

    def annotation_lists(self, records: int) -> Iterator[list[tuple[bytes, bytes, bytes]]]:
        """For each record, its (onset, duration, text) triples. The first gives the record's own onset."""
        for _, data in self.batches(records if self.annotations else 0):
            for offset in range(0, len(data), self.record_bytes):
                place = self.annotations[0]
                yield _ANNOTATION.findall(data[offset + place.start : offset + place.stop] + b"\0")


def read(path: Path, request: Request) -> Recording:
    try:
        return _read(_File(path), request)
    except InputError:
        raise
    except (ValueError, ArithmeticError, IndexError, UnboundLocalError) as error:
        raise InputError(f"the EDF header is cut short or damaged ({error})") from error


def _read(file: _File, request: Request) -> Recording:
    if not min(file.held, file.records):
        raise InputError("the file is cut short: it has a header but no samples")
    edf = file.decode(next(file.batches(1))[1])
    signals: Any = edf.signals
    names = [signal.label.strip() or f"signal {index}" for index, signal in enumerate(signals)]
    index = choose(names, request, [signal.physical_dimension for signal in signals])
    signal = edf.signals[index]
    per_record, stated_fs = signal.samples_per_data_record, signal.sampling_frequency
    fs = request.rate(round(stated_fs, 9))
    records = math.ceil(request.length(file.records * per_record, fs) / per_record)
    if records > file.held:
        raise InputError(
            f"the file is cut short: it holds {file.held:,} of the {file.records:,} data records that its"
            " header promises; --minutes reads less"
        )
    if file.promised not in (-1, file.records):
        request.notice(f"the header counts {file.promised:,} data records, but the file holds {file.records:,}")
    converted = conversion(signal.physical_dimension, request)
    digital, physical = signal.digital_max - signal.digital_min, signal.physical_max - signal.physical_min
    if not (request.gain or (digital > 0 and 1e-12 < abs(physical) < 1e15)):
        raise InputError(f"{names[index]} is not calibrated; pass --gain COUNTS_PER_MV")

    firsts, offset_s, lines, marks = _timeline(file, records, per_record, stated_fs)
    length = firsts[-1] + per_record
    length = min([length] + [round(mark.start_s * stated_fs) for mark in marks if mark.text == PADDING])
    length = request.length(max(length, 0), fs)
    check_gaps(length, records * per_record)
    mv = missing(length)
    for first, data in file.batches(records):
        part = file.decode(data).signals[index]
        values = (part.digital if request.gain else part.data) / converted.divisor
        for position, record in zip(firsts[first:], values.reshape(-1, per_record), strict=False):
            place = mv[position : position + per_record]
            place[:] = record[: len(place)]
        release(mv)
    for mark in marks:
        if mark.text.startswith(remarks.GAP):
            mv[round(mark.start_s * stated_fs) : round(mark.end_s * stated_fs)] = np.nan
            release(mv)

    recording = Recording(
        mv,
        fs,
        channel=names[index],
        start=_start(file.header, offset_s),
        gain=request.gain or float(f"{abs(digital / physical) * converted.divisor:.12g}"),
        bits=max(digital, 1).bit_length(),
        gaps=(Gap(0, len(mv), "not recorded"),),
        unit=converted.unit,
        source_unit=converted.source_unit,
        channels=tuple(names),
    )
    stretch = stated_fs / fs
    marks = [remarks.Mark(start * stretch, end * stretch, text) for start, end, text in marks]
    return remarks.restore(recording, lines, marks) if lines or marks else recording


def _timeline(
    file: _File, records: int, per_record: int, fs: float
) -> tuple[list[int], float, list[str], list[remarks.Mark]]:
    """Each record's first sample, the first record's onset, and the remarks of a file that we wrote."""
    discontinuous = file.header[193:197] == b"DF+D"
    ours = f" X X {EQUIPMENT}".encode() in file.header[88:168]
    onsets, lines, marks = [], [], []
    # Our remarks may stand in any record.
    for lists in file.annotation_lists(min(file.held, file.records) if ours else records if discontinuous else 1):
        onsets.append(float(lists[0][0].replace(b",", b".")) if lists else math.nan)
        for onset, duration, text in lists[1:] if ours else ():
            start_s = float(onset.replace(b",", b".")) - onsets[0]
            if duration:
                marks.append(remarks.Mark(start_s, start_s + float(duration), text.decode(errors="replace")))
            else:
                lines.append(text.decode(errors="replace"))
    offset_s = onsets[0] if onsets and not math.isnan(onsets[0]) else 0.0
    if not discontinuous:
        return list(range(0, records * per_record, per_record)), offset_s, lines, marks
    if not onsets or np.isnan(onsets).any():
        raise InputError("the file is discontinuous (EDF+D), but not every data record says when it begins")
    firsts = [0]
    for record, onset_s in enumerate(onsets[1:records], 2):
        first, end = round((onset_s - offset_s) * fs), firsts[-1] + per_record
        if first < end - 1:
            raise InputError(f"data record {record} begins at {onset_s:g} s, before the one ahead of it ends")
        firsts.append(max(first, end))
    return firsts, offset_s, lines, marks


def _start(header: bytes, offset_s: float) -> datetime | None:
    if header[88:100] == b"Startdate X ":
        return None
    try:
        day, month, year, hour, minute, second = (int(header[at : at + 2]) for at in (168, 171, 174, 176, 179, 182))
        full = re.match(rb"Startdate \d\d-\w{3}-(\d{4})", header[88:168])
        year = int(full[1]) if full else year + (1900 if year >= 85 else 2000)
        return datetime(year, month, day, hour, minute, second) + timedelta(seconds=offset_s)
    except (ValueError, OverflowError):
        return None
