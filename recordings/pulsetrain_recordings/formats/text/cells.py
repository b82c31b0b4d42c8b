"""What one cell holds: a number in any local spelling, a date or time, nothing, or text."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime

LEAD_OFF = "!"  # what the usual AD8232 sketch prints instead of a sample
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "#num!", "null", "none", "-", "--", "?", "inf", "-inf"}
_MISSING |= {"infinity", "-infinity", "#div/0!", "#value!", "#ref!", "#name?", "#null!", "ovf"}
_TIDY = str.maketrans({"−": "-", "–": "-", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " ", "٫": "."})
_TIDY |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
_TIDY |= {zero + digit: str(digit) for zero in (0x660, 0x6F0, 0x966) for digit in range(10)}  # Arabic, Devanagari
_TIDY |= dict.fromkeys((0x61C, 0x200B, 0x200E, 0x200F, *range(0x202A, 0x202F), *range(0x2066, 0x206A)), "")  # unseen
_NEGATIVE = re.compile(r"\((\d[\d.,' ]*)\)|(\d[\d.,' ]*)-")  # as accountants' formats write them
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"({'|'.join(_MONTHS)})[a-z]*\.?"
_NAMED_DATE = re.compile(
    rf"(?:(\d\d?)[ -]{_MONTH}[ -]|{_MONTH} (\d\d?),? )(\d{{4}})(?=[ ,]+\d\d?:)", re.IGNORECASE | re.ASCII
)
_LONGEST_VALUE = 400
_NUMBER = re.compile(
    r"[+-]?(\d{1,3}([ ',.]\d{3})+([.,]\d*)?|\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII
)
_CLOCK = r"(?:(\d{1,9}):)?(\d{1,9}):(\d\d?)(?:[.,:](\d+))?\s*+([ap]m)?\s*+(z|utc|[+-]\d\d:?(?:\d\d)?)?"
_DATE = r"(\d{1,4})[-./](\d\d?)[-./](\d{1,4})"
_MOMENT = re.compile(rf"\[?(?:{_DATE}[t ,]+)?{_CLOCK}(?: ?(?<= ){_DATE})?\]?", re.IGNORECASE | re.ASCII)


def tidy(cell: str) -> str:
    cell = (cell if cell.isascii() else cell.translate(_TIDY)).strip().strip("'\"").strip()
    if cell.endswith((")", "-")) and (match := _NEGATIVE.fullmatch(cell)):
        return "-" + (match[1] or match[2])
    if ":" in cell and (match := _NAMED_DATE.match(cell)):
        month = _MONTHS.index((match[2] or match[3]).lower()) + 1
        return f"{match[5]}-{month}-{match[1] or match[4]}{cell[match.end() :]}"
    return cell


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or cell == LEAD_OFF


def is_number(cell: str) -> bool:
    return len(cell) < _LONGEST_VALUE and bool(_NUMBER.fullmatch(cell))


def is_moment(cell: str) -> bool:
    return len(cell) < _LONGEST_VALUE and bool(_MOMENT.fullmatch(cell))


def is_value(cell: str) -> bool:
    return is_number(cell) or is_moment(cell)


def decimal_mark(cells: Sequence[str]) -> str:
    """A column's decimal mark, or "" if its numbers show none."""
    numbers = [cell for cell in cells if is_number(cell)]
    for cell in numbers:
        if "," in cell and "." in cell:
            return "," if cell.rindex(",") > cell.rindex(".") else "."
    for mark, other in (",.", ".,"):
        if marked := [cell for cell in numbers if mark in cell]:
            # Decimals have three digits everywhere or varied ones; thousands have them only above 999.
            grouped = all(_is_grouped(cell, mark) for cell in marked)
            thousands = len(marked) < 0.9 * len(numbers) or marked[0].count(mark) > 1
            return other if grouped and thousands else mark
    return ""


def _is_grouped(cell: str, mark: str) -> bool:
    return bool(re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+", cell))


def number(cell: str, mark: str) -> float:
    """Raises ValueError for text, and for a number that is not spelled like the rest of its column."""
    if is_missing(cell):
        return math.nan
    if not is_number(cell) or (not mark and _is_grouped(cell, ",")):
        raise ValueError(cell)
    mark = mark or ("," if "," in cell else ".")
    other = "." if mark == "," else ","
    whole, _, fraction = cell.partition(mark)
    if other in cell and not _is_grouped(whole, other):
        raise ValueError(cell)
    return float(re.sub(rf"[ '{other}]", "", whole) + "." * (mark in cell) + fraction)


def seconds(cell: str) -> float:
    """A time on the clock, in seconds. A date counts only if its order of day and month is certain."""
    if is_missing(cell):
        return math.nan
    if not (match := _MOMENT.fullmatch(cell)):
        raise ValueError(cell)
    if len(match[1] or "") == 4 and (known := moment(cell)):
        return known.replace(tzinfo=known.tzinfo or UTC).timestamp()
    hour, minute, second = _clock(match)
    return 3600 * hour + 60 * minute + float(f"{second}.{match[7] or 0}")


def has_hours(cell: str) -> bool:
    match = _MOMENT.fullmatch(cell)
    return bool(match and (match[4] or _lacks_seconds(match)))


def moment(cell: str) -> datetime | None:
    """The date and time, if the cell has both and they can be read in only one way."""
    match = _MOMENT.fullmatch(cell)
    if not match or not (match[1] or match[10]):
        return None
    first, second, third = map(int, match.group(1, 2, 3) if match[1] else match.group(10, 11, 12))
    if first > 31:
        year, month, day = first, second, third
    elif third > 31 and (first > 12 or first == second or f"{second}.{third}" in cell):
        year, month, day = third, second, first
    elif third > 31 and second > 12:
        year, month, day = third, first, second
    else:
        return None
    zone = (match[9] or "").upper().replace("UTC", "Z")
    try:
        clock = "{:02}:{:02}:{:02}".format(*_clock(match)) + f".{match[7] or 0}"
        return datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T{clock}{zone}")
    except ValueError:
        return None


def _clock(match: re.Match[str]) -> tuple[int, int, int]:
    hour, minute, second = map(int, (match[5], match[6], 0) if _lacks_seconds(match) else match.groups("0")[3:6])
    return hour % 12 + 12 * (match[8].lower() == "pm") if match[8] else hour, minute, second


def _lacks_seconds(match: re.Match[str]) -> bool:
    """Beside a date, as a spreadsheet saves it, 9:30 is hours and minutes."""
    return bool((match[1] or match[8]) and not (match[4] or match[7]))
