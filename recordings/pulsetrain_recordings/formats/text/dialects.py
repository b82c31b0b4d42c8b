"""Text that is not yet a table: a serial monitor's stamps, a plotter's `label:value` pairs, and lists in cells."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain, islice

from pulsetrain_recordings.formats.text import cells
from pulsetrain_recordings.formats.text.settings import is_setting
from pulsetrain_recordings.formats.text.table import HEAD_ROWS

_SKIPPED = "#"  # stands in for a line, so that those after it keep their numbers
_STAMP = re.compile(r"\s*(?:(\d\d?:\d\d:\d\d[.:]\d+) *(?:-?>|→)|\[(?=.{0,15}:\d\d:)([\d:.,/T -]{8,32})\]) ?(.*)")
_PAIR = re.compile(
    r"[\s,;|>]*+([^\W\d][^,;:=|\t]{0,40}?) ?[:=] *([+-]?[\d.][\d.eE+-]*(?: ?[muµ]?V)?|nan|!)(?![^\s,;|])"
)
# In brackets, in quotes, or parted by another mark than the row's cells are.
_LIST = re.compile(
    r'"?[\[{]([^\[\]{}"]*)[\]}]"?|"\(?((?:[^",;() ]+[,; ]+){3,}[^",;() ]+)\)?"'
    r'|(?<=[,\t])((?:[^",;|\t ]+[;| ]){3,}[^",;|\t ]+)|(?<=[;\t])((?:[^",;\t ]+, ?){3,}[^",;\t ]+)'
)
_THOUSANDS = re.compile(r'"\d{1,3}(,\d{3})*,0\d\d(,\d{3})*"')  # no item of a list begins with a zero
_OPENS_LIST = re.compile(r"\s*\[(?=\s*(?:[+-]?[\d.]+(?:[eE][+-]?\d+)?[, ]|$))")
_LONGEST_LINE = 1000
_MOST_LABELS = 64
_TIME_LABEL = "time"

Lines = Iterator[str]


def as_table(lines: Lines) -> tuple[Lines, int]:
    """The lines as those of a table, and how many were put above them."""
    head = list(islice(lines, HEAD_ROWS))
    lines = chain(head, lines)
    if _mostly(lambda line: _pairs(_unstamped(line)[1]), head):
        counts = Counter(label for line in head[len(head) // 10 :] for label in _stamped_pairs(line))
        labels = list(counts)[:_MOST_LABELS]
        return chain(["\t".join(labels)], _by_label(lines, labels)), 1
    if _mostly(lambda line: _STAMP.fullmatch(line), head):
        return map(_stamp_as_cell, lines), 0
    if sum(bool(_OPENS_LIST.match(line)) for line in head) == 1:  # the whole signal is one list
        return (line.strip().removeprefix("[").removesuffix("]") if line[:1] != "#" else line for line in lines), 0
    if _mostly(_list_in, head) and not any(map(_THOUSANDS.search, head)):
        return _lists_last(lines, head), 0
    return lines, 0


def _mostly(test: Callable[[str], object], head: list[str]) -> bool:
    later = [line for line in head[len(head) // 2 :] if line.strip() and not line.rstrip().endswith(cells.LEAD_OFF)]
    return 2 * sum(bool(test(line)) for line in later[-50:]) > len(later[-50:])


def _unstamped(line: str) -> tuple[str, str]:
    match = _STAMP.fullmatch(line)
    return (match[1] or match[2], match[3]) if match else ("", line)


def _stamp_as_cell(line: str) -> str:
    stamp, rest = _unstamped(line)
    values = re.split(r"\s*[,;\t]\s*|\s+(?![(\[])", rest.strip())
    if not stamp or not rest.strip():
        return "" if stamp else line
    is_sample = any(cells.is_value(value) or value == cells.LEAD_OFF or value == "nan" for value in values[:1])
    return "\t".join([stamp if is_sample else _TIME_LABEL, *values])


def _pairs(text: str) -> dict[str, str]:
    """Empty unless the text is nothing but pairs."""
    pairs, at = {}, 0
    while len(text) < _LONGEST_LINE and (match := _PAIR.match(text, at)):
        pairs[match[1]], at = match[2], match.end()
    return {} if text[at:].strip(" \t,;|") else pairs


def _stamped_pairs(line: str) -> dict[str, str]:
    stamp, rest = _unstamped(line)
    pairs = _pairs(rest)
    return {"monitor time": stamp} | pairs if stamp and pairs else pairs


def _by_label(lines: Lines, labels: list[str]) -> Lines:
    """A row ends where a label comes again, since a sketch may print each on a line of its own."""
    row: dict[str, str] = {}
    begun = False
    for line in lines:
        pairs = {label: value for label, value in _stamped_pairs(line).items() if label in labels}
        if row and pairs and not (pairs.keys() & row.keys()) - {"monitor time"}:
            row = pairs | row
            yield _SKIPPED
            continue
        if row and (begun or len(row) == len(labels) or (labels[0] in row and "monitor time" not in row)):
            yield "\t".join(row.get(label, "nan") for label in labels)
        elif row:
            yield _SKIPPED  # the log began inside this row
        begun, row = begun or bool(row), pairs
        if not pairs:
            rest = _unstamped(line)[1].strip()
            yield rest if begun or rest == cells.LEAD_OFF else _SKIPPED + rest * is_setting(rest)
    if row:
        yield "\t".join(row.get(label, "nan") for label in labels)


def _list_in(line: str) -> re.Match[str] | None:
    return next((match for match in islice(_LIST.finditer(line), 100) if _items(match)), None)


def _items(match: re.Match[str]) -> list[str]:
    items = re.split(r"\s*[,;|]\s*|\s+", "".join(match.groups("")).strip())
    numbers = all(cells.is_number(item) or cells.is_missing(item) for item in items[:20])
    return items if numbers and items[0] and (len(items) > 1 or match[1]) else []


def _lists_last(lines: Lines, head: list[str]) -> Lines:
    """Each list's items become cells at the end of its row, and its column's name moves there with them."""
    example = next(match for line in reversed(head) if (match := _list_in(line)))
    around = example.string[: example.start()], example.string[example.end() :]
    separator = next((mark for mark in "\t;," if mark in "".join(around)), ",")
    column, width = around[0].count(separator), "".join(around).count(separator) + 1
    for line in lines:
        if match := _list_in(line):
            others = (line[: match.start()] + line[match.end() :]).split(separator)
            yield "\t".join(others[:column] + others[column + 1 :] + _items(match))
        elif len(names := line.split(separator)) == width > 1:
            yield "\t".join([*names[:column], *names[column + 1 :], names[column]])
        else:
            yield line
