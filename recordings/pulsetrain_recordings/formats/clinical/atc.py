"""AliveCor's Kardia files, after the ATC File Format Specification 1.7.

Twelve bytes of signature and version, then blocks: a name, a length, the data, and the sum of those bytes.
"""

import struct
from functools import partial
from pathlib import Path

import numpy as np

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats.clinical.leads import Lead, iso_time, read_lead, whole_file
from pulsetrain_recordings.formats.request import Request
from pulsetrain_recordings.recording import Recording

_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
_BLOCKS = [f"ecg{mark}".encode() for mark in " 23456789abc"]
_SIGNED_16_BITS = 1
_LIMIT_MIB = 256
_MOST_BLOCKS = 1000


def read(path: Path, request: Request) -> Recording:
    blocks = _blocks(whole_file(path, _LIMIT_MIB))
    if len(blocks.get(b"fmt ", b"")) < 5:
        raise InputError("the ATC file is cut short or damaged: it has no format block")
    encoding, fs, nanovolts = struct.unpack_from("<BHH", blocks[b"fmt "])
    if encoding != _SIGNED_16_BITS:
        raise InputError(f"the ATC file holds its samples in encoding {encoding}, which is not read")
    start = iso_time(blocks.get(b"info", b"")[:32].partition(b"\0")[0].decode("latin-1"))
    leads = [
        Lead(lead, fs, partial(np.frombuffer, data, "<i2", len(data) // 2), nanovolts, "nV", start=start)
        for lead, name in zip(_LEADS, _BLOCKS, strict=True)
        if (data := blocks.get(name))
    ]
    return read_lead(leads, request)


def _blocks(data: bytes) -> dict[bytes, bytes]:
    blocks: dict[bytes, bytes] = {}
    at = 12
    for _ in range(_MOST_BLOCKS):
        if at >= len(data):
            return blocks
        name, end = data[at : at + 4], at + 8 + int.from_bytes(data[at + 4 : at + 8], "little")
        if end + 4 > len(data):
            raise InputError(f"the ATC file is cut short inside its block {name.decode('latin-1')!r}")
        total = int(np.frombuffer(data, np.uint8, end - at, at).sum(dtype=np.uint64))
        if total % 2**32 != int.from_bytes(data[end : end + 4], "little"):
            raise InputError(f"the ATC file is damaged: its block {name.decode('latin-1')!r} fails its checksum")
        blocks[name], at = data[at + 8 : end], end + 4
    raise InputError(f"the ATC file has more than the limit of {_MOST_BLOCKS:,} blocks")
