"""The ISHNE Holter standard output file (Badilini, Annals of Noninvasive Electrocardiology 3(3), 1998).

A fixed header, a block of free text, then 16-bit samples with the leads interleaved.
"""

import binascii
from functools import partial
from pathlib import Path

import numpy as np

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats import remarks
from pulsetrain_recordings.formats.clinical.leads import Lead, calendar_time, read_lead
from pulsetrain_recordings.formats.request import Request
from pulsetrain_recordings.recording import Recording

MAGIC = b"ISHNE1.0"
LEAD_FAULT = -32768
MOST_LEADS = 12
LEADS = dict(enumerate(("X", "Y", "Z", "I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"), 2))
LEADS |= {17: "ES", 18: "AS", 19: "AI"}
HEADER = np.dtype(
    [
        ("magic", "S8"),
        ("checksum", "<u2"),
        ("text_bytes", "<i4"),
        ("samples", "<i4"),
        ("text_at", "<i4"),
        ("samples_at", "<i4"),
        ("version", "<i2"),
        ("first_name", "S40"),
        ("last_name", "S40"),
        ("id", "S20"),
        ("sex_race_and_birth", "<i2", 5),
        ("date", "<i2", 3),  # day, month, year
        ("file_date", "<i2", 3),
        ("time", "<i2", 3),
        ("leads", "<i2"),
        ("lead", "<i2", MOST_LEADS),
        ("quality", "<i2", MOST_LEADS),
        ("nanovolts", "<i2", MOST_LEADS),
        ("pacemaker", "<i2"),
        ("recorder", "S40"),
        ("fs", "<i2"),
        ("proprietor", "S80"),
        ("copyright_and_reserved", "S168"),
    ]
)
_MOST_TEXT_BYTES = 1 << 26


def checksum(head: bytes) -> int:
    """Of all that lies between the checksum and the samples."""
    return binascii.crc_hqx(head[10:], 0xFFFF)


def read(path: Path, request: Request) -> Recording:
    size = path.stat().st_size
    if size < HEADER.itemsize:
        raise InputError("the ISHNE file is cut short inside its header")
    header = np.fromfile(path, HEADER, 1)[0]
    width, offset, promised = int(header["leads"]), int(header["samples_at"]), int(header["samples"])
    if not (1 <= width <= MOST_LEADS and HEADER.itemsize <= offset <= _MOST_TEXT_BYTES):
        raise InputError(f"the ISHNE header is damaged: it gives {width} leads, with samples from byte {offset:,}")
    held, fs = (size - offset) // (2 * width), int(header["fs"])
    # Some programs count the samples of one lead, and some those of all.
    whole = held >= promised or held * width == promised
    if held <= 0 or not (whole or request.length(promised, request.rate(fs)) <= held):
        raise InputError(
            f"the ISHNE file is cut short: it holds {max(held, 0):,} of the {promised:,} samples that its header"
            " promises; --minutes reads less"
        )
    with path.open("rb") as file:
        head = file.read(offset)
    if checksum(head) != header["checksum"]:
        request.notice("the ISHNE header fails its checksum; check the rate and the size of the signal")
    counts = np.memmap(path, "<i2", "r", offset, (held, width))
    start = calendar_time(*header["date"][::-1].tolist(), *header["time"].tolist())
    leads = [
        Lead(
            LEADS.get(int(header["lead"][index]), f"ECG {index + 1}" if width > 1 else "ECG"),
            fs,
            partial(np.asarray, counts[:, index]),
            max(int(header["nanovolts"][index]), 0),
            "nV",
            start=start,
            absent=LEAD_FAULT,
        )
        for index in range(width)
    ]
    text = head[HEADER.itemsize :].rstrip(b"\0").decode("latin-1")
    return remarks.restore(read_lead(leads, request), text.splitlines())
