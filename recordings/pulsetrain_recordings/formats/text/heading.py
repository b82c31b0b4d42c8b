"""What the lines above a table say: its columns' names and units, and perhaps the rate, lead and start."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats.text.settings import Settings, read_settings, setting
from pulsetrain_recordings.formats.units import COUNTS, is_other_unit, known_unit, time_unit

_UNIT_IN_NAME = re.compile(r"(.*?)\s*(?:[(\[]\s*(?:in )?([^()\[\]]+?)\s*[)\]]|(?:[_/ ]|\sin\s)([mu] v|[^\s_/]+))", re.I)
_LONGEST_NAME = 100
_ECG_LOGGER = {"time", "ecg", "hr", "rr"}
_BITALINO_SPAN_MV = 3.0  # a 3.3 V converter behind a gain of 1,100


@dataclass
class Heading:
    names: list[str]
    units: list[str | None]
    fs: float | None = None
    unclear_rate: str = ""
    start: datetime | None = None
    remarks: list[str] = field(default_factory=list)
    signals: list[int] | None = None  # the columns that hold signal, where the file says
    converters: dict[int, tuple[float, float]] = field(default_factory=dict)  # counts a mV, and the zero
    counter_wraps_at: int = 0
    count_row: bool = False  # the first row of numbers may say how many samples each column has
    notices: list[str] = field(default_factory=list)


def read_heading(rows: list[list[str]], width: int, numeric: set[int]) -> Heading:
    """`rows` are those above the first sample, without the empty ones. The `numeric` columns hold numbers."""
    if len(numeric) == 1 < width and (watch := _watch_among_columns(rows, *numeric)):
        return watch
    heading = Heading([""] * width, [None] * width)
    lines = [",".join(row).strip(",") for row in rows]
    heading.remarks = [line.lstrip("# ") for line in lines if line.startswith("#")]
    if any(remark.startswith("OpenSignals") for remark in heading.remarks):
        return _open_signals(heading)
    kinds = [(setting(line) or ("", None))[0] for line in lines]
    if width > 1 and rows and len(rows[-1]) == width and kinds[-1] == "lead":
        kinds[-1], lines = "", lines[:-1]  # "Lead I,Lead II" names columns
    settings = read_settings(lines, width == 1)
    heading.fs, heading.start, heading.notices = settings.fs, settings.start, settings.notices
    heading.unclear_rate = settings.unclear_rate
    if _biopac(heading, lines):
        return heading
    titles = [
        row for row, kind in zip(rows, kinds, strict=True) if not kind or (len(row) == width > 2 and kind == "lead")
    ]
    if not (width == 1 and settings.lead and settings.units):
        _name_columns(heading, [_split(row, width) for row in titles[-2:]])
    lowered = [name.lower() for name in heading.names]
    if set(lowered) >= _ECG_LOGGER:
        heading.units[lowered.index("ecg")] = heading.units[lowered.index("ecg")] or "mV"
    _apply(heading, settings)
    return heading


def _watch_among_columns(rows: list[list[str]], column: int) -> Heading | None:
    """A spreadsheet may add or swap columns, but a watch's keys stay above its samples, with their values beside."""
    pairs = [row[column : column + 1] + (row[column - 1 : column] if column else row[1:2]) for row in rows]
    if [(setting(",".join(pair)) or [""])[0] for pair in pairs[-2:]] != ["lead", "unit"]:
        return None
    heading = read_heading(pairs, 1, {0})
    heading.names[:0], heading.units[:0] = [""] * column, [None] * column
    return heading


def _apply(heading: Heading, settings: Settings) -> None:
    """Lists of names and units are for the last columns, as the first may be one of times."""
    width, names, units = len(heading.names), settings.names, settings.units
    if width - 1 <= len(names) <= width:
        heading.names[width - len(names) :] = names
    if len(units) == 1 and len(names) > 1:
        units = units[0].split()
    if len(set(units)) == 1:
        units = units[:1] * width
    if width - 1 <= len(units) <= width:
        for column, unit in enumerate(units, width - len(units)):
            heading.units[column] = heading.units[column] or unit
    for column, name in enumerate(heading.names):
        heading.units[column] = heading.units[column] or settings.column_units.get(name.lower())
    if settings.lead and (not heading.names[-1] or known_unit(heading.names[-1])):
        heading.names[-1] = settings.lead


def _biopac(heading: Heading, lines: list[str]) -> bool:
    """AcqKnowledge writes the period, "2 channels", a name and a unit for each, and then perhaps `min CH1 CH2`."""
    at = next((at for at, line in enumerate(lines[:9]) if re.fullmatch(r"\d{1,3}[ ,]channels?", line)), 0)
    if not at or "sample" not in lines[at - 1]:
        return False
    count = int(re.split("[ ,]", lines[at])[0])
    described, titles = lines[at + 1 : at + 1 + 2 * count], lines[at + 1 + 2 * count :]
    timed = len(heading.names) - count
    if timed not in (0, 1) or len(described) < 2 * count:
        raise InputError(f"the BIOPAC header does not give a name and a unit for each of its {count} channels")
    heading.names = ["time"] * timed + described[::2]
    heading.units = [titles[0].split(",")[0] if titles else None] * timed + [*described[1::2]]
    heading.count_row = bool(titles)
    return True


def _split(row: list[str], width: int) -> list[str]:
    if len(row) == 1 and width > 1:
        return re.split(r" ?[,;|] ?| (?![(\[])", " ".join(row[0].lstrip("# ").split()))
    joined: list[str] = []
    for cell in row:  # where spaces separate cells, "time (s)" has come apart
        if joined and len(row) > width and cell.startswith(("(", "[")):
            joined[-1] += " " + cell
        else:
            joined.append(cell.lstrip("# "))
    return joined + [""] * (width - len(joined)) if len(joined) > 1 else joined


def _name_columns(heading: Heading, rows: list[list[str]]) -> None:
    width = len(heading.names)
    rows = [
        [cell[:_LONGEST_NAME] for cell in row[:width]] for row in rows if len(row) >= width and not any(row[width:])
    ]
    if not rows:
        return
    units = [cell.strip("()[] ") for cell in rows[-1]]
    row_of_units = (
        len(rows) == 2
        and any(known_unit(unit) or time_unit(unit) for unit in units)
        and (width == 1 or all(rows[0][:2]))
    )
    for column, title in enumerate(rows[0] if row_of_units else rows[-1]):
        name, unit = title, units[column].strip("-") or None if row_of_units else None
        if known_unit(title) or time_unit(title):
            unit = unit or title
        elif (match := _UNIT_IN_NAME.fullmatch(title)) and (match[2] or known_unit(match[3]) or time_unit(match[3])):
            suffix = match[2] or match[3]
            is_lead = bool(re.search(r"(?i)(?<!\bin) v$|lead_v$", title))
            if not is_lead and (known_unit(suffix) or time_unit(suffix) or suffix.lower() in ("mmhg", "%", "bpm")):
                name, unit = match[1] or title, unit or suffix
            elif match[2] and is_other_unit(suffix):
                unit = suffix
        heading.names[column], heading.units[column] = name, unit


def _open_signals(heading: Heading) -> Heading:
    try:
        devices = list(json.loads(next(line for line in heading.remarks if line.startswith("{"))).values())
        heading.names = [str(name) for device in devices for name in device["column"]]
        heading.units = [COUNTS] * len(heading.names)
        device = devices[0]
        heading.fs = float(device["sampling rate"])
        bits = device.get("resolution", [])[-len(device["label"]) :]
        sensors = [str(sensor).upper() for sensor in device.get("sensor", [])]
        heading.signals = [heading.names.index(label) for label in device["label"]]
        bitalino = "bitalino" in str(device.get("device", "")).lower()
        for column, sensor, resolution in zip(list(heading.signals), sensors, bits, strict=False):
            if sensor.startswith("ECG"):
                heading.names[column] += " ECG" * (len(heading.signals) > 1)
                if bitalino:
                    heading.converters[column] = (2.0**resolution / _BITALINO_SPAN_MV, 2.0 ** (resolution - 1))
        heading.counter_wraps_at = 16 if bitalino else 1 << 16
        with suppress(KeyError, ValueError):
            heading.start = datetime.strptime(f"{device['date']} {device['time']}", "%Y-%m-%d %H:%M:%S.%f")
    except (ArithmeticError, AttributeError, LookupError, StopIteration, TypeError, ValueError) as error:
        raise InputError("the OpenSignals header is damaged") from error
    return heading
