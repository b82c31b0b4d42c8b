"""WFDB headers as programs and people write them, put in the strict form that the wfdb package reads.

That package refuses some spellings and misreads others without a word: 3.6e+02 Hz as 3.6, and µV as V. So it is
shown a tidy header in a folder of its own, beside links to the signal files.
"""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import wfdb

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats.rates import stated_rate
from pulsetrain_recordings.formats.text import cells, decoding
from pulsetrain_recordings.formats.units import known_unit

_NAME = "record"
_DEFAULT_HZ = 250.0
_MOST_LINES = 1_000_000
_MOST_SIGNALS = 4096
_NUMBER = r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?"
_RECORD = re.compile(
    rf"(?:/(\d{{1,9}}))?\s+(\d{{1,9}})(?:\s+({_NUMBER})(?:/\S*)?(?:\s+(?:-1|(\d{{1,18}})(?:\.0*)?)(?:\s+(.*))?)?)?"
)
_FORMAT = r"(?:0|8|16|24|32|61|80|160|212|310|311|508|516|524)(?:x\d{1,4})?(?::\d{1,6})?(?:\+\d{1,12})?"
_SIGNAL = re.compile(
    rf"\s+({_FORMAT})(?:\s+({_NUMBER})(?:\(({_NUMBER})\))?(?:/(\S*))?((?:\s+{_NUMBER}){{0,5}})(?:\s+(.*))?)?"
)


class Signal(NamedTuple):
    file: str
    fields: str  # those between the file and the name, in strict form
    unit: str
    name: str


class Header(NamedTuple):
    path: Path
    fs: float
    frames: int  # 0 if it does not say
    start: datetime | None
    signals: list[Signal]
    segments: list[tuple[str, int]]  # each one's name and frames
    comments: list[str]

    def parsed(self) -> Any:
        """The wfdb package's view of the signals."""
        with self.staged(self.frames, ()) as base:
            return wfdb.rdheader(base)

    @contextmanager
    def staged(self, frames: int, files: tuple[str, ...]) -> Iterator[str]:
        """The name of a tidy record, in which `files` can be read."""
        aliases = {signal.file: f"{_NAME}{index}.dat" for index, signal in enumerate(self.signals)}
        lines = [f"{_NAME} {len(self.signals)} {self.fs:.9f} {frames or ''}"]
        lines += [f"{aliases[signal.file]} {signal.fields}" for signal in self.signals]
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, f"{_NAME}.hea").write_text("\n".join(lines) + "\n", "ascii")
            for file in files:
                source, alias = self.beside(file).absolute(), Path(folder, aliases.get(file, _NAME + Path(file).suffix))
                try:
                    alias.symlink_to(source)
                except OSError:  # Windows keeps links for administrators
                    shutil.copyfile(source, alias)
            yield str(Path(folder, _NAME))

    def beside(self, name: str) -> Path:
        name = name.removeprefix("./")
        if re.search(r"[/\\\0]", name) or name in ("", ".", ".."):
            raise InputError(f"{self.path.name} names {name!r}, which is not a file beside it")
        return self.path.with_name(name)


def read_header(path: Path) -> Header:
    if not path.is_file():
        raise InputError(f"the header {path.name} is missing")
    lines = [line.strip() for line in islice(decoding.lines(path), _MOST_LINES)]
    comments = [line.strip(" \t#") for line in lines if line.startswith("#")]
    first, *rest = [line[:1000] for line in lines if line and not line.startswith("#")] or [""]
    # A name may hold spaces and numbers. It ends where the file's does, or where the count of lines comes right.
    readings = _readings(_RECORD, first)
    readings.sort(key=lambda reading: (reading[0] != path.stem, int(reading[1][1] or reading[1][2]) != len(rest)))
    if not readings:
        raise InputError(f"{path.name} is cut short or is not a WFDB header: it begins {first[:60]!r}")
    segments, signals, rate, frames, when = readings[0][1].groups()
    count = int(segments or signals)
    if len(rest) < count:
        raise InputError(
            f"{path.name} is cut short: it does not describe all {count} {'segments' if segments else 'signals'}"
        )
    if int(signals) > _MOST_SIGNALS:
        raise InputError(f"{path.name} has more than the limit of {_MOST_SIGNALS:,} signals")
    # The format has no thousands, so a point is a decimal point.
    fs = _DEFAULT_HZ if rate is None else stated_rate(rate, "") if "," in rate else float(rate)
    return Header(
        path,
        fs if fs and 1e-6 < fs < 1e9 else 0.0,
        int(frames or 0),
        _start(when or ""),
        [] if segments else [_signal(line, path) for line in rest[:count]],
        [_segment(line, path) for line in rest[:count]] if segments else [],
        comments,
    )


def _readings(fields: re.Pattern[str], line: str) -> list[tuple[str, re.Match[str]]]:
    """Each way to take a line as a name and then `fields`, the shortest name first."""
    ends = [match.start() for match in islice(re.finditer(r"(?<=\S)[\s/]", line), 20)]
    return [(line[:end], match) for end in ends if (match := fields.fullmatch(line, end))]


def _signal(line: str, path: Path) -> Signal:
    readings = _readings(_SIGNAL, line)
    if not readings:
        raise InputError(f"{path.name} is cut short or damaged: {line[:60]!r} does not describe a signal")
    file, match = next((reading for reading in readings if os.path.isfile(path.parent / reading[0])), readings[0])
    layout, gain, baseline, unit, numbers, name = match.groups("")
    values = [float(number.replace(",", ".")) for number in (gain or "0", baseline or "0", *numbers.split())]
    if not all(abs(value) < 1e15 for value in values):
        raise InputError(f"{path.name} is damaged: {line[:60]!r} holds a number that is too large")
    scale = repr(values[0]) + f"({round(values[1])})" * bool(baseline)
    fields = " ".join([layout, f"{scale}/mV", *(str(round(value)) for value in values[2:])])
    return Signal(file, fields, known_unit(unit) or unit or "mV", name.strip())


def _segment(line: str, path: Path) -> tuple[str, int]:
    if not (match := re.fullmatch(r"(.*\S)\s+(\d{1,18})", line)):
        raise InputError(f"{path.name} is cut short or damaged: {line[:60]!r} does not describe a segment")
    return match[1], int(match[2])


def _start(text: str) -> datetime | None:
    """The format's own order is the time, then day/month/year."""
    for form in ("%H:%M:%S %d/%m/%Y", "%H:%M:%S.%f %d/%m/%Y", "%M:%S %d/%m/%Y", "%M:%S.%f %d/%m/%Y"):
        with suppress(ValueError):
            return datetime.strptime(text, form)
    return cells.moment(" ".join(text.split()))
