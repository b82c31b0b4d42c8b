"""JSON and JSON Lines: a FHIR resource, a list of samples or of rows, or an object of named arrays."""

import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats.channels import is_ecg, is_other
from pulsetrain_recordings.formats.clinical.fhir import read_resource
from pulsetrain_recordings.formats.clinical.leads import whole_file
from pulsetrain_recordings.formats.request import Request
from pulsetrain_recordings.formats.text import reader
from pulsetrain_recordings.formats.text.decoding import encoding_of
from pulsetrain_recordings.formats.text.settings import is_setting
from pulsetrain_recordings.formats.text.table import read_table
from pulsetrain_recordings.formats.variables import MOST_CHANNELS, MOST_LEVELS, flatten, read_variables
from pulsetrain_recordings.recording import Recording

_LIMIT_MIB = 512
_MOST_VALUES = 20_000_000
_WITHINGS = {"signal", "sampling_frequency", "wearposition"}  # its API's answer, which is in µV
_FEWEST_ROWS = 16  # a shorter list of objects is one of channels


def read(path: Path, request: Request) -> Recording:
    data = whole_file(path, _LIMIT_MIB)
    if sum(map(data.count, (b",", b"[", b"{"))) > _MOST_VALUES:
        raise InputError(f"the JSON has more than the limit of {_MOST_VALUES:,} values; save it as CSV or .npy")
    text = data.decode(encoding_of(data[: 1 << 16]), "replace")
    del data
    try:
        document = _parse(text)
    except (ValueError, RecursionError) as error:
        if text.lstrip().startswith("{") or path.suffix.lower() in (".json", ".jsonl", ".ndjson"):
            raise InputError(f"the JSON is cut short or damaged ({error})") from error
        return reader.read(path, request)  # such as a log whose lines begin [12:00:00]
    del text
    if isinstance(document, dict) and "resourceType" in document:
        return read_resource(document, request)
    body = document.get("body", document) if isinstance(document, dict) else None
    if isinstance(body, dict) and body.keys() >= _WITHINGS:
        body.setdefault("unit", "uV")
    tables = list(_tables(document, [], 0))
    if tables:
        name, rows, settings = max(tables, key=lambda table: (is_ecg(table[0]), len(table[1])))
        return read_table(_rows(name, rows, settings), request, path.stem)
    try:
        return read_variables(flatten(document), request)
    except OverflowError as error:
        raise InputError("the JSON holds a number that is too large") from error


def _column(fields: dict[str, Any]) -> Any:
    """pandas writes a column as an object whose keys count its rows."""
    counted = len(fields) > MOST_CHANNELS and all(key == str(index) for index, key in enumerate(fields))
    return list(fields.values()) if counted else fields


def _parse(text: str) -> Any:
    try:
        return json.loads(text, object_hook=_column)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    return json.loads("[" + ",".join(filter(str.strip, text.splitlines())) + "]")


def _tables(
    value: Any, above: list[list[str]], level: int, name: str = ""
) -> Iterator[tuple[str, list[Any], list[list[str]]]]:
    """Each long list of rows, with its name and the plain values of the objects around it."""
    if isinstance(value, dict) and level < MOST_LEVELS:
        plain = [[f"{key}: {cell}"] for key, cell in islice(_cells(value), 100) if not isinstance(cell, list)]
        for key, item in value.items():
            yield from _tables(item, above + plain, level + 1, key)
    elif isinstance(value, list) and len(value) >= _FEWEST_ROWS:
        rows = isinstance(value[0], dict) or (isinstance(value[0], list) and (not level or len(value[0]) < len(value)))
        if rows or (isinstance(value[0], str) and len(value) > MOST_CHANNELS):
            yield name, value, above


def _cells(row: Any, name: str = "", level: int = 0) -> Iterator[tuple[str, Any]]:
    if not isinstance(row, dict):
        yield name, row
    elif level < MOST_LEVELS:
        for key, item in row.items():
            yield from _cells(item, f"{name} {key}" if is_ecg(name) or is_other(name) else key, level + 1)


def _rows(name: str, rows: list[Any], settings: list[list[str]]) -> Iterator[list[str]]:
    """As a table would have them, with a packet's list of samples at the end of its row."""
    yield from (row for row in settings if is_setting(row[0]))
    example = dict(cell for row in rows[:100] for cell in _cells(row, name) if cell[1] is not None)
    lists = [key for key, cell in example.items() if isinstance(cell, list)]
    packet = max(lists, key=is_ecg, default=None)
    names = [key for key in example if key not in lists][:MOST_CHANNELS]
    if isinstance(rows[0], dict):
        yield names if packet is None else [*names, packet]
    for row in rows:
        cells = dict(_cells(row, name))
        samples = cells.get(packet) if packet is not None else None
        if len(lists) > 1 and samples is None:
            continue  # another sensor's packet
        values = [cells.get(key) for key in names] + (samples if isinstance(samples, list) else [])
        yield ["nan" if value is None else str(value) for value in values]
