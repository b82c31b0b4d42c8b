"""What the clinical formats share: a list of leads, each some counts and the voltage of one count."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats.channels import choose
from pulsetrain_recordings.formats.request import Request
from pulsetrain_recordings.formats.units import conversion
from pulsetrain_recordings.recording import Recording
from pulsetrain_recordings.samples import allocate, blocks, release

# SCP-ECG's numbers, which DICOM and ISO/IEEE 11073 (MDC) took over.
LEAD_NAMES = {
    **dict(enumerate(("I", "II", "V1", "V2", "V3", "V4", "V5", "V6", "V7", "V2R", "V3R", "V4R", "V5R", "V6R"), 1)),
    **dict(enumerate(("V7R", "X", "Y", "Z", "CC5", "CM5"), 15)),
    **dict(enumerate(("III", "aVR", "aVL", "aVF", "-aVR", "V8", "V9"), 61)),
}
MDC_ANY_LEAD = 131328  # a lead's MDC code is this plus its number
_TIMESTAMP = re.compile(r"(\d{8})(\d{4}(?:\d\d(?:\.\d+)?)?)([+-]\d{4})?")


class Lead(NamedTuple):
    name: str
    fs: float | None
    counts: Callable[[], NDArray[Any]]  # only the chosen lead is decoded
    step: float  # `unit` a count
    unit: str | None
    origin: float = 0.0
    start: datetime | None = None
    absent: int | None = None  # the count that stands for a missing sample


def read_lead(leads: Sequence[Lead], request: Request) -> Recording:
    names = [lead.name for lead in leads]
    lead = leads[choose(names, request, [lead.unit for lead in leads])]
    fs = request.rate(lead.fs)
    converted = conversion(lead.unit, request)
    step, origin = (1.0, 0.0) if request.gain else (lead.step, lead.origin)
    if not (1e-9 < abs(step) < 1e9 and math.isfinite(origin)):
        raise InputError(f"{lead.name} is not calibrated; pass --gain COUNTS_PER_MV")
    counts = lead.counts()
    mv = allocate(request.length(len(counts), fs))
    for first, block in blocks(mv):
        part = counts[first : first + len(block)].astype(np.float64)
        block[:] = np.where((part == lead.absent) | np.isinf(part), np.nan, part * step + origin) / converted.divisor
        release(counts)
    return Recording(
        mv,
        fs,
        channel=lead.name,
        start=lead.start,
        gain=float(f"{converted.divisor / abs(step):.12g}") if counts.dtype.kind in "iu" else 0,
        unit=converted.unit,
        source_unit=converted.source_unit,
        channels=tuple(names),
    )


def whole_file(path: Path, limit_mib: int) -> bytes:
    if path.stat().st_size > limit_mib << 20:
        raise InputError(f"the file is larger than the limit of {limit_mib} MiB for its format")
    return path.read_bytes()


def numbers_in(text: str, refusal: str) -> NDArray[np.float64]:
    """Numbers with spaces between them. `refusal` is the error for anything else."""
    try:
        return np.fromstring(text.strip(), np.float64, sep=" ")
    except ValueError as error:
        raise InputError(refusal) from error


def lead_number(channel: str) -> int:
    """The number of the lead that a channel's name means, or 0."""
    name = re.sub(r"^(E[CK]G|LEAD|ML|[ _-](?!AVR$)|[ _])+", "", channel.upper())
    return next((number for number, lead in LEAD_NAMES.items() if lead.upper() == name), 0)


def timestamp(text: str) -> datetime | None:
    """HL7's and DICOM's YYYYMMDDhhmmss.ffff+zzzz, if it goes down to the minute at least."""
    match = _TIMESTAMP.fullmatch(text.strip())
    return match and iso_time(f"{match[1]}T{match[2]}{match[3] or ''}")


def iso_time(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text) if "T" in text else None
    except ValueError:
        return None


def calendar_time(year: int, month: int, day: int, hour: int, minute: int, second: int) -> datetime | None:
    try:
        return datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None


def later(start: datetime | None, seconds: float) -> datetime | None:
    try:
        return start and start + timedelta(seconds=seconds)
    except (OverflowError, ValueError):
        return None
