"""An ISHNE Holter file of one lead. Gaps hold the standard's lead-fault value, and the text block says why."""

import math
from datetime import date
from pathlib import Path

import numpy as np

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats import remarks
from pulsetrain_recordings.formats.clinical.ishne import HEADER, LEAD_FAULT, LEADS, MAGIC, checksum
from pulsetrain_recordings.formats.clinical.leads import LEAD_NAMES, lead_number
from pulsetrain_recordings.formats.resampling import MIN_ECG_HZ, at_whole_rate
from pulsetrain_recordings.recording import Recording
from pulsetrain_recordings.samples import blocks, extremes
from pulsetrain_recordings.scale import LIMIT, on_grid

_NOT_GIVEN = -9
_UNKNOWN, _INTERMITTENT_DISCONNECTION = 0, 4


def write(recording: Recording, path: Path) -> None:
    if not MIN_ECG_HZ <= recording.fs <= LIMIT:
        raise InputError(f"ISHNE cannot hold an ECG at {recording.fs:g} Hz; write EDF or WFDB instead")
    lines = remarks.statements(recording)
    if not recording.fs.is_integer():
        lines.append(f"Resampled from {recording.fs:.9g} Hz: ISHNE holds only whole rates")
        recording = at_whole_rate(recording)
    lines += [str(mark) for mark in remarks.marks(recording) if mark.is_warning]
    text = "".join(f"{line}\n" for line in lines).encode("ascii")
    text += bytes(2 - len(text) % 2)
    nanovolts = _resolution(recording)
    with path.open("wb") as file:
        file.write(_head(recording, text, nanovolts))
        for _, block in blocks(recording.mv):
            counts = np.rint(block.astype(np.float64) * (1e6 / nanovolts))
            file.write(np.nan_to_num(counts, nan=LEAD_FAULT).astype("<i2").tobytes())


def _resolution(recording: Recording) -> int:
    """Nanovolts a count: the converter's if that is exact, else the finest that fits. ISHNE has no offset."""
    finest = max(math.ceil(max(map(abs, extremes(recording.mv))) * 1e6 / LIMIT), 1)
    if finest > LIMIT:
        raise InputError("the signal goes past the ±1,073 mV that ISHNE holds; write EDF or WFDB instead")
    own = round(1e6 / recording.gain)
    return own if finest <= own <= LIMIT and on_grid(recording.mv, 1e6 / own) else finest


def _head(recording: Recording, text: bytes, nanovolts: int) -> bytes:
    header, today = np.zeros((), HEADER), date.today()
    kinds = " reconstruction" * recording.reconstructed + " synthetic" * recording.synthetic
    for field, value in {
        "magic": MAGIC,
        "text_bytes": len(text),
        "samples": len(recording.mv),
        "text_at": HEADER.itemsize,
        "samples_at": HEADER.itemsize + len(text),
        "version": 1,
        "last_name": remarks.plain(recording.name, 39),
        "file_date": (today.day, today.month, today.year),
        "leads": 1,
        "pacemaker": _NOT_GIVEN,
        "recorder": "digital",
        "fs": round(recording.fs),
        "proprietor": f"Pulsetrain{kinds}",
    }.items():
        header[field] = value
    if start := recording.start:
        header["date"], header["time"] = (start.day, start.month, start.year), (start.hour, start.minute, start.second)
    name = LEAD_NAMES.get(lead_number(recording.channel), recording.channel)
    for field, first in {
        "lead": next((number for number, lead in LEADS.items() if lead == name), _UNKNOWN),
        "quality": _INTERMITTENT_DISCONNECTION if recording.gaps else _UNKNOWN,
        "nanovolts": nanovolts,
    }.items():
        header[field] = _NOT_GIVEN
        header[field][0] = first
    header["checksum"] = checksum(header.tobytes() + text)
    return header.tobytes() + text
