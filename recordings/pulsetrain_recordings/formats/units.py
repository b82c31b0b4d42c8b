"""Spellings of units, and the way from a file's values to millivolts."""

import re
from typing import NamedTuple

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats.request import Request

COUNTS = "counts"
ARBITRARY = "a.u."
PER_MV = {"V": 1e-3, "mV": 1.0, "uV": 1e3, "nV": 1e6}
_SPELLINGS = {
    "V": r"v|volts?",
    "mV": r"m ?v|milli ?volts?|мв|毫伏",
    # Besides both mu signs: their capital, and what a wrong code page or a lossy export leaves of them.
    "uV": r"(u|â?µ|μ|î¼|æ|\ufffd|\?|mc) ?v|mi[ck]ro ?v(olts?)?|мкв|微伏|マイクロボルト",
    "nV": r"nv|nano ?volts?",
    COUNTS: r"counts?|adc|adu|lsb|adc[ _]counts?",
}
_OTHER_UNITS = re.compile(
    r"[kmµμ]?(ohms?|[ωΩ])|mm\[?hg\]?|cmh2o|k?pa|%|bpm|1/min|(°|deg ?)[cf]|[mµμu]?g|m/s(\^?2|²)?|[mµμu]a"
    r"|dbm?|(micro)?siemens|l/min",
    re.IGNORECASE,
)
_TIME_UNITS = {
    1.0: r"s|secs?|seconds?|sek(unden)?",
    1e-3: r"ms|msecs?|millis(ecs?)?|milli ?seconds?|millisekunden",
    1e-6: r"[uµμ]s(ec)?|micros(ecs?)?|micro ?seconds?",
    1e-9: r"ns|nanos|nano ?seconds?",
    60.0: r"mins?|minutes?",
    3600.0: r"hrs|hours?",
}


def time_unit(text: str | None) -> float | None:
    """In seconds."""
    return next((unit for unit, words in _TIME_UNITS.items() if re.fullmatch(words, text or "", re.IGNORECASE)), None)


def is_other_unit(text: str) -> bool:
    """Whether this is the unit of something that cannot be an ECG."""
    return bool(_OTHER_UNITS.fullmatch(text.strip()))


def known_unit(text: str) -> str | None:
    """Our spelling of a voltage unit or of ADC counts."""
    text = text.strip().lower()
    return next((unit for unit, pattern in _SPELLINGS.items() if re.fullmatch(pattern, text)), None)


class Conversion(NamedTuple):
    divisor: float  # from the file's values to `unit`
    unit: str
    source_unit: str


def conversion(stated: str | None, request: Request) -> Conversion:
    """Settle the unit from the user's flags, or else from what the file states."""
    stated = (known_unit(stated) or stated.strip() or None) if stated else None
    asked = COUNTS if request.gain else request.unit and known_unit(request.unit)
    if request.unit is not None and asked not in PER_MV:
        raise InputError(f"--unit is mV, uV or V, not {request.unit!r}")
    if asked and stated and asked != stated:
        request.notice(f"the file says {stated}; taking its values as {asked} as asked")
    if request.gain:
        return Conversion(request.gain, "mV", COUNTS)
    unit = asked or stated
    if unit in PER_MV:
        return Conversion(PER_MV[unit], "mV", unit)
    if unit not in (None, COUNTS) or request.unitless:
        return Conversion(1.0, unit or ARBITRARY, unit or ARBITRARY)
    if unit == COUNTS:
        raise InputError("the values are ADC counts; pass --gain COUNTS_PER_MV")
    raise InputError("the file does not give its unit; pass --unit mV|uV|V, or --gain COUNTS_PER_MV for ADC counts")
