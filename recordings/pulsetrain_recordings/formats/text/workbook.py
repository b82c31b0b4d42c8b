"""Excel workbooks: the first sheet that holds a table."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats.request import Request
from pulsetrain_recordings.formats.text import cells
from pulsetrain_recordings.formats.text.table import HEAD_ROWS, read_table
from pulsetrain_recordings.recording import Recording

MAX_UNPACKED_BYTES = 1 << 30
_FEWEST_ROWS = 20  # a sheet with fewer numbers is taken for notes if another has more


def read(path: Path, request: Request) -> Recording:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError("the workbook unpacks to more than the limit of 1 GiB")
        with warnings.catch_warnings(), closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
            warnings.simplefilter("ignore")  # of styles and extensions that it does not know
            sheets = book.worksheets
            sheet = next((sheet for sheet in sheets if _numbers_in(sheet) >= _FEWEST_ROWS), sheets[0])
            if len(sheets) > 1:
                request.notice(f"using the sheet {sheet.title!r}")
            return read_table(_rows(sheet), request, path.stem)
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and openpyxl raise many kinds, and only as the rows are read
        raise InputError("the workbook is cut short or damaged, or is not an .xlsx file") from error


def _numbers_in(sheet: Any) -> int:
    return sum(cells.is_number(cells.tidy(cell)) for row in islice(_rows(sheet), HEAD_ROWS) for cell in row[:40])


def _rows(sheet: Any) -> Iterator[list[str]]:
    width = 0
    sheet.reset_dimensions()  # some programs state them wrongly
    for values in sheet.iter_rows(values_only=True):
        row = [_text(value) for value in values]
        width = max(width, len(row))
        yield row + [""] * (width - len(row)) if any(row) else []


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes:.0f}:{seconds:09.6f}"
    if isinstance(value, datetime | time):
        return value.isoformat()
    return "" if value is None else str(value)
