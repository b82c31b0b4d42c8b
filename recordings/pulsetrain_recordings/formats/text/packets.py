"""Telling several samples of one signal on a row from one sample of several signals."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from pulsetrain_recordings.formats.text import cells

_NUMBERED = re.compile(r"(.*?)[\s_#.\[(-]*(\d{1,5}|(?<=[ _])[a-zA-Z])[\])]?")
_FEWEST_ROWS = 8
_MOST_CELLS = 40_000


def run_on(columns: Sequence[Sequence[str]]) -> bool:
    """Whether the values go on from the end of each row to the start of the next, as they do along a row."""
    rows = max(_MOST_CELLS // len(columns), 4 * _FEWEST_ROWS)
    mark = cells.decimal_mark([cell for column in columns[:8] for cell in column])
    table = np.full((min(len(columns[0]), rows), len(columns)), np.nan)
    for index, column in enumerate(columns):
        for row, cell in enumerate(column[:rows]):
            with suppress(ValueError):
                table[row, index] = cells.number(cell, mark)
    present = np.abs(table) < 1e30
    table, present = np.where(present, table, np.nan)[present[:, :2].all(axis=1)], present[present[:, :2].all(axis=1)]
    if len(table) < _FEWEST_ROWS:
        return False
    ends = table[np.arange(len(table)), -1 - np.argmax(present[:, ::-1], axis=1)]
    along, down, onward = (
        np.abs(steps) for steps in (np.diff(table), np.diff(table, axis=0), table[1:, 0] - ends[:-1])
    )
    step = np.diff(np.unique(table[present])).min(initial=np.inf)
    # Between signals, the step to the next row's first is no smaller than one down a column.
    smoother = max(onward.mean(), np.nanmean(along)) < 0.9 * np.nanmean(down)
    return bool(smoother and np.median(onward) <= 4 * np.nanmedian(along) + step)


def families(names: list[str], signals: list[int]) -> list[tuple[str, list[int]]]:
    """Neighbouring columns whose names differ only by a number or letter that counts, or that have no names."""
    found: list[tuple[str, list[int]]] = []
    expected: list[tuple[str, int | None]] = []
    for index in signals:
        stem, number = _numbered(names[index])
        if found and (not names[index] or (stem, number) in expected):
            found[-1][1].append(index)
        else:
            found.append((stem, [index]))
        expected = [(stem, None)] if number is None else [(stem, number - 1), (stem, number + 1)]
    return found


def count_down(names: list[str]) -> bool:
    numbers = [number for name in names[:2] if (number := _numbered(name)[1]) is not None]
    return len(numbers) == 2 and numbers[0] > numbers[1]


def _numbered(name: str) -> tuple[str, int | None]:
    match = _NUMBERED.fullmatch(name[:100])
    return (match[1], int(match[2], 10 if match[2].isdecimal() else 36)) if match else (name, None)
