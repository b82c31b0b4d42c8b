"""HL7 annotated ECG (aECG): the rhythm series, without the median beats that are derived from it."""

import io
import math
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree
from numpy.typing import NDArray

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats.clinical.leads import (
    LEAD_NAMES,
    Lead,
    later,
    lead_number,
    numbers_in,
    read_lead,
    timestamp,
    whole_file,
)
from pulsetrain_recordings.formats.rates import of_period
from pulsetrain_recordings.formats.request import Request
from pulsetrain_recordings.formats.units import PER_MV, known_unit, time_unit
from pulsetrain_recordings.recording import Recording

_LIMIT_MIB = 256
_MOST_ELEMENTS = 1_000_000


def read(path: Path, request: Request) -> Recording:
    data = whole_file(path, _LIMIT_MIB)
    if data.count(b"<") > 2 * _MOST_ELEMENTS or data.count(b"=") > 4 * _MOST_ELEMENTS:
        raise InputError(f"the XML has more than the limit of {_MOST_ELEMENTS:,} elements")
    try:
        root: Any = ElementTree.parse(io.BytesIO(data)).getroot()
    except DefusedXmlException as error:
        raise InputError("the XML declares entities, which an aECG has no use for; they are not expanded") from error
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"the XML is cut short or damaged ({error})") from error
    leads: list[Lead] = []
    for series in root.iterfind("{*}component/{*}series"):
        began = timestamp(_attribute(series, "effectiveTime/low") or _attribute(root, "effectiveTime/*"))
        if _attribute(series, "code", "code") != "REPRESENTATIVE_BEAT":
            for group in series.iterfind("{*}component/{*}sequenceSet"):
                leads += _leads(group.findall("{*}component/{*}sequence"), began)
    return read_lead(leads, request)


def _leads(sequences: list[Element], start: datetime | None) -> Iterator[Lead]:
    codes = [_attribute(sequence, "code", "code") for sequence in sequences]
    fs = None
    for code, sequence in zip(codes, sequences, strict=True):
        if code == "TIME_ABSOLUTE":
            start = timestamp(_attribute(sequence, "value/head")) or start
        elif code == "TIME_RELATIVE":
            start = later(start, _seconds(sequence, "value/head"))
        if code.startswith("TIME_") and (period := _seconds(sequence, "value/increment")) > 0:
            fs = of_period(period)
    for code, sequence in zip(codes, sequences, strict=True):
        if not code.startswith("TIME_") and (digits := sequence.findtext("{*}value/{*}digits")):
            name = code.removeprefix("MDC_ECG_LEAD_")
            unit, origin_unit = (_attribute(sequence, f"value/{part}", "unit") for part in ("scale", "origin"))
            per_mv = [PER_MV.get(known_unit(text) or "", math.nan) for text in (unit, origin_unit)]
            origin = _number(sequence, "value/origin")
            if origin and origin_unit != unit:
                origin *= per_mv[0] / per_mv[1]
            name = LEAD_NAMES.get(lead_number(name)) or (name if name == code else f"ECG {name}")
            yield Lead(name, fs, partial(_counts, digits), _number(sequence, "value/scale"), unit, origin, start)


def _counts(digits: str) -> NDArray[Any]:
    return numbers_in(digits, "the lead's <digits> hold something other than numbers")


def _attribute(element: Element, path: str, name: str = "value") -> str:
    found = element.find("/".join("{*}" + step for step in path.split("/")))
    return "" if found is None else found.get(name, "")


def _number(element: Element, path: str) -> float:
    try:
        return float(text := _attribute(element, path) or 0)
    except ValueError as error:
        raise InputError(f"the {path.rpartition('/')[2]} {text!r} is not a number") from error


def _seconds(element: Element, path: str) -> float:
    return _number(element, path) * (time_unit(_attribute(element, path, "unit")) or math.nan)
