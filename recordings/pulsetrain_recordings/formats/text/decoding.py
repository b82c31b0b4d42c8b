"""A text file's lines, whatever its encoding and line ends."""

import codecs
from collections.abc import Iterator
from pathlib import Path

from pulsetrain_errors import InputError

MAX_LINE = 32_000_000  # characters
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def lines(path: Path) -> Iterator[str]:
    with path.open("rb") as raw:
        encoding = encoding_of(raw.read(1 << 16))
    with path.open(encoding=encoding, errors="replace") as file:
        while line := file.readline(MAX_LINE):
            if len(line) == MAX_LINE:
                raise InputError(f"a line is longer than the limit of {MAX_LINE:,} characters")
            yield line.strip("\ufeff\x1a\0\n")


def encoding_of(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.01 * len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(head.translate(None, bytes(range(9)))) < 0.99 * len(head):
        raise InputError("the file is not text, or any other format that is known; a WFDB .dat needs its .hea")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Digits are the same in every code page. Only the spelling of a unit or a channel depends on this.
        return "cp1251" if any(word in head for word in (b"\xec\xc2", b"\xec\xea\xc2", b"\xdd\xca\xc3")) else "cp1252"
    return "utf-8"
