"""FHIR Observations with SampledData, alone or in a Bundle. The parts of one of our own exports are joined."""

import math
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats import remarks
from pulsetrain_recordings.formats.clinical.leads import LEAD_NAMES, MDC_ANY_LEAD, Lead, iso_time, numbers_in, read_lead
from pulsetrain_recordings.formats.rates import of_period
from pulsetrain_recordings.formats.request import Request
from pulsetrain_recordings.formats.units import time_unit
from pulsetrain_recordings.recording import Recording
from pulsetrain_recordings.samples import gather

PART = "This part is {:.6f} s to {:.6f} s of the recording; notes count from its start"
_PART = re.compile(re.escape(PART).replace(re.escape("{:.6f}"), r"(\d+\.\d+)"))
_MDC_LEADS = {str(MDC_ANY_LEAD + number): name for number, name in LEAD_NAMES.items()} | {str(MDC_ANY_LEAD): ""}
_MOST_DIMENSIONS = 64


def read_resource(resource: dict[str, Any], request: Request) -> Recording:
    try:
        bundled = [entry.get("resource", {}) for entry in resource.get("entry", ())]
        observations = [each for each in [resource, *bundled] if any(_sampled(each))]
        if not observations:
            raise InputError("the FHIR resource holds no Observation with SampledData")
        if len({str(each.get("subject")) for each in observations}) > 1 and request.channel is None:
            raise InputError("the FHIR Bundle holds signals of several subjects; choose one with --channel NUMBER")
        parts = [[str(note.get("text")) for note in each.get("note", ())] for each in observations]
        leads = [lead for each in observations for lead in _leads(each)]
        spans = [match for notes in parts for note in notes if (match := _PART.fullmatch(note))]
        if len(spans) == len(leads) == len(observations):
            leads, parts = [_joined(leads, spans, observations)], [list(dict.fromkeys(chain(*parts)))]
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"the FHIR resource lacks a field, or has one of the wrong kind ({str(error)[:100]})"
        ) from error
    return remarks.restore(read_lead(leads, request), parts[0] if len(parts) == 1 else ())


def _sampled(observation: dict[str, Any]) -> Iterator[dict[str, Any]]:
    return (each for each in [observation, *observation.get("component", ())] if "valueSampledData" in each)


def _leads(observation: dict[str, Any]) -> Iterator[Lead]:
    start = iso_time(observation.get("effectivePeriod", {}).get("start") or observation.get("effectiveDateTime", ""))
    for holder in _sampled(observation):
        data, name = holder["valueSampledData"], _name(holder.get("code", {}))
        # R4 has a period in ms, and R5 an interval with its unit.
        period = float(data.get("interval") or data["period"]) * (time_unit(data.get("intervalUnit", "ms")) or math.nan)
        origin, width = data["origin"], int(data.get("dimensions", 1))
        if not 1 <= width <= _MOST_DIMENSIONS:
            raise ValueError(f"{width} dimensions")
        for index in range(width):
            yield Lead(
                name if width == 1 else f"{name} {index + 1}",
                of_period(period),
                partial(_counts, str(data["data"]), index, width),
                float(data.get("factor", 1)),
                str(origin.get("code") or origin.get("unit") or ""),
                float(origin.get("value", 0)),
                start,
            )


def _name(code: dict[str, Any]) -> str:
    codings = code.get("coding") or [{}]
    lead = next((_MDC_LEADS[each["code"]] for each in codings if each.get("code") in _MDC_LEADS), None)
    if lead is None:
        return str(code.get("text") or codings[0].get("display") or "signal")
    return str(code.get("text") or lead or "ECG")


def _counts(data: str, index: int, width: int) -> NDArray[np.float64]:
    text = re.sub(r"(?<!\S)[ELU](?!\S)", "nan", data)  # E is an error; L and U lie beyond the limits of detection
    return numbers_in(text, "the FHIR SampledData hold something other than numbers")[index::width]


def _joined(leads: list[Lead], spans: list[re.Match[str]], observations: list[dict[str, Any]]) -> Lead:
    alike = {
        (lead.name, lead.fs, lead.step, lead.unit, lead.origin, str(observation.get("subject")))
        for lead, observation in zip(leads, observations, strict=True)
    }
    if len(alike) > 1 or [span[1] for span in spans] != ["0.000000", *(span[2] for span in spans[:-1])]:
        raise InputError("the parts of the FHIR export are not those of one recording, complete and in order")
    return leads[0]._replace(counts=lambda: gather((lead.counts()[:, None] for lead in leads), 1)[:, 0])
