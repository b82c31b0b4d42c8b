"""Rows of cells, from a text file or a workbook, as a recording."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice, zip_longest

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats import remarks
from pulsetrain_recordings.formats.channels import choose, is_ecg
from pulsetrain_recordings.formats.request import Request, UnknownRateError
from pulsetrain_recordings.formats.text import cells, packets
from pulsetrain_recordings.formats.text.body import Body, Layout, Row
from pulsetrain_recordings.formats.text.columns import TimeColumn, find_time_column, is_time_name
from pulsetrain_recordings.formats.text.heading import Heading, read_heading
from pulsetrain_recordings.formats.text.settings import is_setting
from pulsetrain_recordings.formats.timing import lay_out
from pulsetrain_recordings.formats.units import Conversion, conversion, known_unit, time_unit
from pulsetrain_recordings.recording import Recording
from pulsetrain_recordings.samples import gather

HEAD_ROWS = 2000
_HEAD_CELLS = 200_000
_FEWEST_PACKETS = 10
_MOST_COLUMNS = 16_384
_WITH_UNIT = re.compile(r"([+−-]?[\d.,]+(?:[eE][+-]?\d+)?)\s?([^\W\d]+)")


def read_table(rows: Iterator[Row], request: Request, file_name: str, added_rows: int = 0) -> Recording:
    """`added_rows` at the top are not lines of the file."""
    rows = chain(_upright(list(islice(rows, HEAD_ROWS))), rows)
    head = list(islice(rows, HEAD_ROWS))
    if cell_units := _units_out_of_cells(head):
        head, rows = list(_without(cell_units, iter(head))), _without(cell_units, rows)
    tidy = [[cells.tidy(cell) for cell in row] for row in head[: _rows_to_study(head)]]
    first, width = _find_samples(tidy)
    numeric = {index for row in tidy[first:] for index, cell in enumerate(row[:width]) if cells.is_value(cell)}
    heading = read_heading([row for row in tidy[:first] if any(row) and row != ["#"]], width, numeric)
    heading.units = [cell_units.get(index, unit) for index, unit in enumerate(heading.units)]
    if heading.count_row and all(cell.isdecimal() and float(cell) > 1 for cell in tidy[first] if cell):
        first += 1
    elif not any(heading.names) and _starts_cut(tidy[first:], width):
        request.notice(f"line {first + 1} is cut short and is left out")
        first += 1
    sample = [row for row in tidy[first:] if any(map(cells.is_value, row))]
    columns = [[row[index] if index < len(row) else "" for row in sample] for index in range(len(heading.names))]
    time = find_time_column(heading, columns)
    signals = _signals(heading, columns, time, request)
    names, units = [name for name, _ in signals], [heading.units[place.start] for _, place in signals]
    name, place = signals[choose(names, request, units)]
    converter = None if request.gain or request.unit else heading.converters.get(place.start)
    if converter:
        request.notice("converting counts to mV by the transfer function of BITalino's ECG sensor")
    converted = (
        Conversion(converter[0], "mV", "counts") if converter else conversion(heading.units[place.start], request)
    )

    if heading.fs is None and time is None and (named := re.search(r"(?i)(?<![\d.,])(\d+) ?hz(?![a-z])", file_name)):
        heading.fs = float(named[1])
        heading.notices.append(f"taking the rate of {named[1]} Hz from the file's name")
    for notice in () if request.fs else heading.notices:
        request.notice(notice)
    if time is None:
        if heading.unclear_rate and not (request.fs or heading.fs):
            raise UnknownRateError(f"no one sampling rate follows from {heading.unclear_rate}; pass --fs HZ")
        request.rate(heading.fs)  # refuse before reading the whole file
    sparse = time is not None and 2 * sum(map(cells.is_missing, columns[time.position])) >= len(sample)
    backwards = packets.count_down(heading.names[place])
    layout = Layout(width, place, cells.decimal_mark(list(chain(*columns[place][:8]))), time, sparse, backwards)
    body = Body(chain(head[first:], rows), first - added_rows, layout, tidy[:first], request)
    table = gather(body.batches(), 2 if time else 1)
    zero = converter[1] if converter else 0
    laid = lay_out(table, body.lead_off, time and time.clock, heading.fs, request, converted.divisor, zero)
    recording = Recording(
        laid.mv,
        laid.fs,
        channel=name or "ECG",
        start=heading.start or (time and time.start),
        gain=converted.divisor if converted.source_unit == "counts" else 0,
        gaps=laid.gaps,
        unit=converted.unit,
        source_unit=converted.source_unit,
    )
    return replace(remarks.restore(recording, heading.remarks), channels=tuple(filter(None, heading.names)))


def _rows_to_study(head: list[Row]) -> int:
    widest = max(map(len, head), default=1)
    if widest > _MOST_COLUMNS:
        raise InputError(f"the table has more than the limit of {_MOST_COLUMNS:,} columns")
    usual = sorted(map(len, head))[len(head) * 3 // 4] if head else 1
    return min(max(_HEAD_CELLS // max(usual, 1), 100), HEAD_ROWS)


def _upright(head: list[Row]) -> Iterable[Row]:
    """Turn a file whose values run along its lines."""
    filled = [row for row in head if any(row)]
    wide = [row for row in filled if len(row) > max(16, 4 * len(filled))]
    if not wide or 2 * sum(cells.is_value(cells.tidy(cell)) for cell in wide[-1][:16]) < 16:
        return head
    if len(wide) >= _FEWEST_PACKETS and packets.run_on(
        [[cells.tidy(row[at]) for row in wide[1:-1]] for at in _later_cells(wide)]
    ):
        return head
    for row in wide:
        while not row[-1].strip():
            row.pop()
    above = filled[: filled.index(wide[0])]
    if len(wide) > 1 and len({len(row) for row in wide}) > 1:
        raise InputError("the values run along several lines of unequal length: save them as one line or column")
    return chain(above, ([cell or "nan" for cell in column] for column in zip_longest(*wide, fillvalue="")))


def _later_cells(rows: list[Row]) -> range:
    """Past any time or number that opens a row, and short of any separator that ends it."""
    return range(3, min(map(len, rows[1:-1])) - 1)


def _find_samples(rows: list[Row]) -> tuple[int, int]:
    """The first row of samples, and the number of columns."""
    valued = [row for row in rows if any(map(cells.is_value, row))]
    typical = valued[len(valued) // 2 :]
    if not typical:
        raise InputError("the file holds no samples: it has no rows of numbers")
    width = Counter(map(len, typical)).most_common(1)[0][0]
    settings = [index for index, row in enumerate(rows[:100]) if is_setting(",".join(row[:50]))]
    below = rows[settings[-1] + 1 :] if settings else rows
    width = max((index + 1 for row in below for index, cell in enumerate(row[:width]) if cell), default=1)
    numeric = [
        index
        for index in range(width)
        if 2 * sum(index >= len(row) or cells.is_value(row[index]) or cells.is_missing(row[index]) for row in typical)
        > len(typical)
    ]

    def holds_samples(row: Row) -> bool:
        present = [row[index] for index in numeric if index < len(row)]
        return any(present) and all(cells.is_value(cell) or cells.is_missing(cell) for cell in present)

    filled = [index for index, row in enumerate(rows) if any(row) or row == [""]]
    for place, index in enumerate(filled):
        following = [rows[later] for later in filled[place : place + 3]]
        if holds_samples(rows[index]) and all(
            holds_samples(row) or not any(row) or row[0].startswith("#") for row in following
        ):
            while width == 1 and index and rows[index - 1] == [""]:
                index -= 1
            while width > 1 and index and len(rows[index - 1]) >= width and _is_spoiled(rows[index - 1]):
                index -= 1
            return index, width
    raise InputError("the file holds no samples: it has no rows of numbers")


def _is_spoiled(row: Row) -> bool:
    """A row of samples with text in it is no header."""
    return cells.is_value(row[0]) or bool(
        re.search(r" [+-]?\d[\d.,]*$", row[0]) and re.fullmatch(r"-?\d+[.,]\d+", row[1])
    )


def _starts_cut(rows: list[Row], width: int) -> bool:
    """A serial log begins wherever its reader was started."""
    first, *following = [row for row in rows[:12] if any(map(cells.is_value, row))] or [[]]
    if width == 1 or len(following) < 3 or first is not rows[0]:
        return False
    times = [row[0] for row in following]
    if len(first) < width or not first[0]:
        return True
    if not all(map(str.isdecimal, [first[0], *times])) or times != sorted(times, key=int) or times[0] == times[-1]:
        return False
    return len(first[0]) < len(times[0]) and int(times[0]) - int(first[0]) > int(times[-1]) - int(times[0])


def _signals(
    heading: Heading, columns: list[list[str]], time: TimeColumn | None, request: Request
) -> list[tuple[str, slice]]:
    """Each signal's name, and the cells of a row that hold it."""
    names = heading.names
    signals = heading.signals or [
        index
        for index, (name, column) in enumerate(zip(names, columns, strict=True))
        if not (time and index in time.passed_over)
        and not (is_time_name(name, heading.units[index]) and len(columns) > 1)
        and (name or any(map(cells.is_number, column)))
        and (is_ecg(name) or 2 * sum(cells.is_number(cell) or cells.is_missing(cell) for cell in column) >= len(column))
    ]
    found = []
    for stem, family in packets.families(names, signals):
        asked_for = str(request.channel).casefold() in [
            names[index].casefold() for index in family if names[index] != stem
        ]
        neighbours = family == list(range(family[0], family[-1] + 1))
        order = -1 if packets.count_down([names[index] for index in family]) else 1
        if len(family) > 1 and neighbours and not asked_for and packets.run_on([columns[at] for at in family[::order]]):
            request.notice("taking the values along each row as consecutive samples of one signal")
            found.append((stem, slice(family[0], None if family[-1] == len(names) - 1 else family[-1] + 1)))
        else:
            found += [(names[index], slice(index, index + 1)) for index in family]
    return found


def _units_out_of_cells(rows: list[Row]) -> dict[int, str]:
    """The unit that a column's cells all end in, as `0.004 s` does."""
    later = [row for row in rows if any(row)][-20:]
    units = {}
    for index in range(min(map(len, later), default=0)):
        endings = {match and match[2] for row in later for match in [_WITH_UNIT.fullmatch(row[index].strip()[:60])]}
        if len(later) == 20 and len(endings) == 1 and (unit := endings.pop()) and (known_unit(unit) or time_unit(unit)):
            units[index] = unit
    return units


def _without(units: dict[int, str], rows: Iterator[Row]) -> Iterator[Row]:
    for row in rows:
        matches = [_WITH_UNIT.fullmatch(cell.strip()[:60]) for cell in row]
        yield [
            match[1] if match and match[2] == units.get(index) else row[index] for index, match in enumerate(matches)
        ]
