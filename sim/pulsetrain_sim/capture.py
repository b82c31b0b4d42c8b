"""The capture file: every message of one run in both directions, and all else that decoding needs.

docs/wire-format.md describes it.
"""

import json
import lzma
import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from pulsetrain_errors import InputError
from pulsetrain_firmware.protocol import wire
from pulsetrain_reconstructor.dictionary import Dictionary
from pulsetrain_reconstructor.paper.learned import PaperDictionary, load_dictionary
from pulsetrain_recordings.formats.atomic import staged
from pulsetrain_recordings.samples import MAX_SAMPLES

MAGIC = b"PULSETRAIN CAPTURE\n"
VERSION = 1
MAX_BYTES = 1 << 30  # unpacked; a month of lossless ECG at 360 Hz takes half of it

_RECORD = struct.Struct("<BH")
_HEADER, _MESSAGE, _DICTIONARY = range(3)


@dataclass(repr=False)
class Capture:
    """A compressed recording: the messages that a node and a server exchanged, without their tags."""

    signal: wire.SignalFormat
    samples: int
    messages: list[bytes] = field(default_factory=list)
    dictionaries: dict[int, Dictionary | PaperDictionary] = field(default_factory=dict)
    name: str = "recording"
    channel: str = "ECG"
    start: datetime | None = None
    synthetic: bool = False
    resampled_from: tuple[float, int] | None = None

    def __repr__(self) -> str:
        return f"<Capture {self.name}, {self.channel}: {self.samples:,} samples in {len(self.messages):,} messages>"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the capture file. A failure leaves what was there before."""
        header = {
            "signal": self.signal.pack().hex(),
            "samples": self.samples,
            "name": self.name[:1000],
            "channel": self.channel[:1000],
            "start": self.start and self.start.isoformat(),
            "synthetic": self.synthetic,
            "resampled_from": self.resampled_from,
        }
        records = [(_HEADER, json.dumps(header, separators=(",", ":")).encode())]
        records += [(_DICTIONARY, dictionary.to_bytes()) for dictionary in self.dictionaries.values()]
        records += [(_MESSAGE, message) for message in self.messages]
        packed = b"".join(_RECORD.pack(kind, len(data)) + data for kind, data in records)
        with staged(Path(path)) as temporary:
            temporary.write_bytes(MAGIC + bytes([VERSION]) + lzma.compress(packed, preset=2))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a capture file."""
        try:
            records = _records(_unpack(Path(path)))
            capture = cls(**_read_header(*next(records, (_MESSAGE, b""))))
            for kind, data in records:
                if kind == _MESSAGE:
                    capture.messages.append(data)
                elif kind == _DICTIONARY:
                    dictionary = load_dictionary(data)
                    capture.dictionaries[dictionary.number] = dictionary
                else:
                    raise InputError("the capture file has a record of unknown kind")
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        return capture


def is_capture(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def _unpack(path: Path) -> bytes:
    if not path.is_file():
        raise InputError("it is a folder, not a capture file" if path.is_dir() else "there is no such file")
    with path.open("rb") as file:
        opening = file.read(len(MAGIC) + 1)
        if not opening:
            raise InputError("the capture file is empty")
        if not MAGIC.startswith(opening[: len(MAGIC)]):
            raise InputError("it is not a capture file; `pulsetrain encode` makes one")
        if len(opening) > len(MAGIC) and opening[-1] != VERSION:
            raise InputError(f"capture format {opening[-1]} is not known to this release")
        decompressor = lzma.LZMADecompressor(lzma.FORMAT_XZ, memlimit=1 << 27)
        try:
            packed = decompressor.decompress(file.read(MAX_BYTES), MAX_BYTES)
        except lzma.LZMAError as error:
            raise InputError("the capture file is damaged") from error
    if len(packed) == MAX_BYTES:
        raise InputError("the capture file holds more than the limit of 1 GiB")
    if not decompressor.eof:
        raise InputError("the capture file is cut short")
    if decompressor.unused_data:
        raise InputError("the capture file has other data after its end")
    return packed


def _records(packed: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(packed):
        kind, length = _RECORD.unpack(packed[at : at + _RECORD.size].ljust(_RECORD.size, b"\0"))
        at += _RECORD.size + length
        if not length or at > len(packed):
            raise InputError("the capture file has a broken record")
        yield kind, packed[at - length : at]


def _read_header(kind: int, data: bytes) -> dict[str, Any]:
    try:
        header = json.loads(data if kind == _HEADER else b"")
        source = header["resampled_from"]
        fields: dict[str, Any] = {
            "signal": wire.SignalFormat.read(wire.Reader(bytes.fromhex(header["signal"]))),
            "samples": int(header["samples"]),
            "name": str(header["name"]),
            "channel": str(header["channel"]),
            "start": None if header["start"] is None else datetime.fromisoformat(header["start"]),
            "synthetic": bool(header["synthetic"]),
            "resampled_from": None if source is None else (float(source[0]), int(source[1])),
        }
        rate, count = fields["resampled_from"] or (1.0, 1)
        if not (0 < fields["samples"] <= MAX_SAMPLES and 0 < count <= MAX_SAMPLES and 0 < rate < 1e7):
            raise ValueError
    except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise InputError("the capture file's header is damaged") from error
    return fields
