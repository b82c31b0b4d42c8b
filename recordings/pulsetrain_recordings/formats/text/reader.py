"""Text tables: finds what separates the cells, and hands the rows to the table reader."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats.request import Request
from pulsetrain_recordings.formats.text import cells, decoding, withings
from pulsetrain_recordings.formats.text.dialects import as_table
from pulsetrain_recordings.formats.text.settings import foreign_rates, foreign_unit, is_setting
from pulsetrain_recordings.formats.text.table import HEAD_ROWS, read_table
from pulsetrain_recordings.recording import Recording

_ONE_COLUMN, _SPACES = "", " "
_MOST_NOTE_LINES = 20
_DATE_THEN_TIME = re.compile(r"(\d[-./]\d\d?[-./]\d{1,4}) (?=\d\d?:)")
_PAIR = re.compile(r"([+-]?\d{1,20})(?:,(\d+)(?:[eE][+-]?\d+)?)?")


def read(path: Path, request: Request) -> Recording:
    lines = decoding.lines(path)
    opening = next(lines, "")
    if withings.is_header(opening):
        return withings.read_recordings(chain([opening], lines), request)
    lines, added = as_table(chain([opening], lines))
    head = list(islice(lines, HEAD_ROWS))
    try:
        return read_table(_rows(chain(head, lines), _separator(head)), request, path.stem, added)
    except csv.Error as error:
        raise InputError(f"the file is not a table: {error}") from error


def _rows(lines: Iterator[str], separator: str) -> Iterator[list[str]]:
    """One row a line, so that a stray quote cannot swallow the lines after it."""
    for line in _whole_cells(lines, separator):
        if line.startswith("#") and not cells.is_missing(re.split(r"[,;|\t]", line, maxsplit=1)[0]):
            yield [line]
        elif separator == _ONE_COLUMN:
            yield [line] if line.strip() else []
        elif '"' in line:
            spaced = " ".join(line.split()) if separator == _SPACES else line
            yield next(csv.reader([spaced], delimiter=separator, skipinitialspace=True))
        else:
            yield line.split(None if separator == _SPACES else separator)


def _whole_cells(lines: Iterator[str], separator: str) -> Iterator[str]:
    """Join the lines of a quoted note, unless one of them could be a sample."""
    for line in lines:
        if '"' not in line or line.count('"') % 2 == 0 or separator in (_ONE_COLUMN, _SPACES):
            yield line
            continue
        held = [line]
        for following in islice(lines, _MOST_NOTE_LINES):
            held.append(following)
            if '"' in following or cells.is_value(cells.tidy(following.partition(separator)[0])):
                break
        if held[-1].count('"') % 2 and not cells.is_value(cells.tidy(held[-1].partition(separator)[0])):
            held = [" ".join(held), *["#"] * (len(held) - 1)]
        yield from held


def _separator(head: list[str]) -> str:
    starts = [re.sub(r"[^\s,;|]{0,100}$", "", line[:2000]) if len(line) > 2000 else line for line in head]
    filled = [line.strip(" ") for line in starts if line.strip() and not line.startswith("#")]
    wide = [line for line in filled if len(line) > 500]
    with_digits = [line for line in filled if re.search(r"\d", line) and not is_setting(line)]
    data = wide if 0 < len(wide) == len(with_digits[-len(wide) :]) < 20 else with_digits[len(with_digits) // 2 :]
    bare = [_DATE_THEN_TIME.sub(r"\1T", re.sub(r'"[^"]*"', "0", line)) for line in data]
    for separator in "\t;|":
        if 2 * sum(separator in line for line in bare) > len(bare):
            return separator
    words = [[cells.tidy(word) for word in line.split()] for line in bare]
    spaced = sum(len(row) > 1 and all(map(_stands_alone, row[1:])) and not row[0].endswith(",") for row in words)
    if 2 * spaced > len(bare) and not all(cells.is_moment(line) for line in bare):
        return _SPACES
    if not any("," in line for line in bare):
        return _ONE_COLUMN
    return _ONE_COLUMN if _has_decimal_commas(filled, bare) else ","


def _stands_alone(word: str) -> bool:
    return (cells.is_value(word) or cells.is_missing(word)) and not word.endswith(",") and not word.startswith(",")


def _has_decimal_commas(lines: list[str], data: list[str]) -> bool:
    """Whether `-180,596` is one number. Two whole numbers never have a leading zero, and always the comma."""
    pairs = [match for line in data if (match := _PAIR.fullmatch(cells.tidy(line)))]
    if 10 * len(pairs) < 9 * sum(not cells.is_missing(cells.tidy(line)) for line in data):
        return False
    titles = [line for line in lines if re.search(r"[^\W\d_]{2}", line) and not cells.is_missing(line)]
    fractions = [pair[2] for pair in pairs if pair[2]]
    if any(re.match(r"0\d", digits) for digits in fractions) or any(pair[1] == "-0" for pair in pairs):
        return True
    if titles and foreign_unit(titles[-1]) and foreign_rates(titles) and not any(map(is_setting, titles)):
        return True
    if titles and (is_setting(titles[-1]) or "," in titles[-1]):
        return is_setting(titles[-1])
    wholes = [int(pair[1]) for pair in pairs]
    if wholes == sorted(wholes) and wholes[-1] - wholes[0] >= len(wholes) / 2:
        return False  # a column of times
    tenths = all(len(digits) == 1 for digits in fractions) and len(set(fractions)) >= 8
    return tenths or len(fractions) < 0.98 * len(pairs)
