"""SCP-ECG (EN 1064): the rhythm strip, stored plainly or as differences in the standard's default Huffman code.

A checksum and a length, then numbered sections: 1 has the time, 2 the code, 3 the leads and 6 the strip. The
standard's lossy forms are refused by name.
"""

import binascii
import re
import struct
from datetime import datetime
from functools import partial
from itertools import accumulate, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats.clinical.leads import LEAD_NAMES, Lead, calendar_time, later, read_lead, whole_file
from pulsetrain_recordings.formats.request import Request
from pulsetrain_recordings.formats.unread import BIOSIG
from pulsetrain_recordings.recording import Recording

_LIMIT_MIB = 64
_SECTION_HEADER = 16
_DEFAULT_TABLE = struct.pack("<H", 19999)
_DATE_TAG, _TIME_TAG, _LAST_TAG = 25, 26, 255
# Zero; or n ones, a zero and a sign for ±n up to 8; or an escape to 8 or 16 bits.
_CODE = re.compile(r"0|(1{1,8})0([01])|1{9}0([01]{8})|1{10}([01]{16})")


def read(path: Path, request: Request) -> Recording:
    try:
        return read_lead(_leads(_sections(whole_file(path, _LIMIT_MIB))), request)
    except struct.error as error:
        raise InputError("the SCP-ECG file is damaged: a section is shorter than its contents") from error


def _sections(data: bytes) -> dict[int, bytes]:
    checksum, length = struct.unpack_from("<HI", data)
    if length > len(data):
        raise InputError(f"the SCP-ECG file is cut short: it holds {len(data):,} of {length:,} bytes")
    if binascii.crc_hqx(data[2:length], 0xFFFF) != checksum:
        raise InputError("the SCP-ECG file is damaged: it fails its checksum")
    (pointer_bytes,) = struct.unpack_from("<I", data, 10)
    pointers = data[6 + _SECTION_HEADER : 6 + pointer_bytes]
    places = {
        number: (at, size) for number, size, at in struct.iter_unpack("<HII", pointers[: len(pointers) // 10 * 10])
    }
    return {n: data[at - 1 + _SECTION_HEADER : at - 1 + size] for n, (at, size) in places.items() if size and n <= 6}


def _leads(sections: dict[int, bytes]) -> list[Lead]:
    if not {3, 6} <= sections.keys():
        raise InputError("the SCP-ECG file holds no rhythm strip")
    count, flags = struct.unpack_from("<BB", sections[3])
    nanovolts, period_us, differences, bimodal = struct.unpack_from("<HHBB", sections[6])
    coded = 2 in sections
    for form, used in (
        ("its reference beat subtracted", flags & 1),
        ("bimodal compression", bimodal),
        ("Huffman tables of its own", coded and not sections[2].startswith(_DEFAULT_TABLE)),
        (f"differences of order {differences}", differences > 2),
    ):
        if used:
            raise InputError(f"the file is SCP-ECG with {form}, which is not read; {BIOSIG}")
    edges = list(accumulate(struct.unpack_from(f"<{count}H", sections[6], 6), initial=6 + 2 * count))
    fs, start, leads = 1e6 / period_us if period_us else None, _start(sections.get(1, b"")), []
    for index in range(count):
        first, last, number = struct.unpack_from("<IIB", sections[3], 2 + 9 * index)
        counts = partial(_counts, sections[6][edges[index] : edges[index + 1]], last - first + 1, coded, differences)
        began = later(start, (max(first, 1) - 1) * period_us / 1e6)
        leads.append(Lead(LEAD_NAMES.get(number, f"ECG {index + 1}"), fs, counts, nanovolts, "nV", start=began))
    return leads


def _counts(data: bytes, length: int, coded: bool, differences: int) -> NDArray[np.int64]:
    if coded:
        bits = f"{int.from_bytes(data):0{8 * len(data)}b}" if data else ""
        values = np.array([_value(code) for code in islice(_CODE.finditer(bits), max(length, 0))], np.int64)
    else:
        values = np.frombuffer(data, "<i2", len(data) // 2)[: max(length, 0)].astype(np.int64)
    if len(values) != length:
        raise InputError(f"the SCP-ECG file is damaged: the lead holds {len(values):,} of {length:,} samples")
    if differences == 2 and length > 1:  # the first two values are samples
        values[1] -= 2 * values[0]
    for _ in range(differences):
        values = np.cumsum(values)
    return values


def _value(code: re.Match[str]) -> int:
    if code[1]:
        return len(code[1]) * (-1 if code[2] == "1" else 1)
    bits = code[3] or code[4] or "0"
    return int(bits, 2) - (int(bits[0]) << len(bits))


def _start(section: bytes) -> datetime | None:
    fields, at = {}, 0
    while at + 3 <= len(section) and section[at] != _LAST_TAG:
        tag, size = struct.unpack_from("<BH", section, at)
        fields[tag], at = section[at + 3 : at + 3 + size], at + 3 + size
    stamp = fields.get(_DATE_TAG, b"")[:4] + fields.get(_TIME_TAG, b"")[:3]
    return calendar_time(*struct.unpack("<H5B", stamp)) if len(stamp) == 7 else None
