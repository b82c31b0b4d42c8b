"""A FHIR R4 Observation with SampledData, or a Bundle of them when one string cannot hold the signal."""

import json
import uuid
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from pulsetrain_recordings.formats import remarks
from pulsetrain_recordings.formats.clinical.fhir import PART
from pulsetrain_recordings.formats.clinical.leads import LEAD_NAMES, MDC_ANY_LEAD, lead_number
from pulsetrain_recordings.recording import Recording
from pulsetrain_recordings.samples import Samples, blocks, extremes
from pulsetrain_recordings.scale import Scale, file_scale, to_counts

_MAX_STRING = 1 << 20
_MDC = "urn:oid:2.16.840.1.113883.6.24"
_TWELVE_LEADS = (*range(1, 9), *range(61, 65))


def write(recording: Recording, path: Path) -> None:
    gain = file_scale(recording.mv, Scale(recording.gain, recording.zero, recording.bits)).gain
    widest = max(len(str(int(count))) for count in to_counts(np.array(extremes(recording.mv)), gain, 0))
    size = _MAX_STRING // (widest + 1)
    marks = remarks.marks(recording)
    observations = (_observation(recording, first, block, gain, marks) for first, block in blocks(recording.mv, size))
    with path.open("w", encoding="ascii") as file:
        if len(recording.mv) <= size:
            json.dump(next(observations), file, indent=1)
            return
        file.write('{"resourceType": "Bundle", "type": "collection", "entry": [\n')
        for index, observation in enumerate(observations):
            file.write(",\n" * bool(index))
            json.dump({"fullUrl": uuid.uuid4().urn, "resource": observation}, file, indent=1)
        file.write("\n]}\n")


def _observation(
    recording: Recording, first: int, mv: Samples, gain: float, marks: list[remarks.Mark]
) -> dict[str, Any]:
    start_s, end_s = first / recording.fs, (first + len(mv)) / recording.fs
    notes = remarks.statements(recording)
    if len(mv) < len(recording.mv):
        notes.append(PART.format(start_s, end_s))
    notes += [str(mark) for mark in marks if mark.start_s < end_s and mark.end_s > start_s]
    counts = to_counts(mv, gain, 0).tolist()
    lead = lead_number(recording.channel)
    observation: dict[str, Any] = {
        "resourceType": "Observation",
        "status": "final",
        "category": [
            {
                "coding": [
                    {
                        "system": "http://terminology.hl7.org/CodeSystem/observation-category",
                        "code": "procedure",
                    }
                ]
            }
        ],
        "code": _code(0, "ECG"),
        "subject": {"display": recording.name.strip() or "unknown"},
        "component": [
            {
                "code": _code(lead if lead in _TWELVE_LEADS else 0, recording.channel.strip() or "ECG"),
                "valueSampledData": {
                    "origin": {"value": 0, "unit": "mV", "system": "http://unitsofmeasure.org", "code": "mV"},
                    "period": 1000 / recording.fs,
                    "factor": 1 / gain,
                    "dimensions": 1,
                    "data": ("%.0f " * len(counts) % tuple(counts)).replace("nan", "E").rstrip(),
                },
            }
        ],
    }
    if recording.start:
        # FHIR allows a time of day only with its zone. Without one, the notes still give it.
        times = [recording.start + timedelta(seconds=seconds) for seconds in (start_s, end_s)]
        start, end = ((time if time.tzinfo else time.date()).isoformat() for time in times)
        observation["effectivePeriod"] = {"start": start, "end": end}
    if recording.reconstructed:
        observation["method"] = {"text": remarks.RECONSTRUCTION}
    if notes:
        observation["note"] = [{"text": note} for note in notes]
    return observation


def _code(lead: int, text: str) -> dict[str, Any]:
    display = f"MDC_ECG_ELEC_POTL_{LEAD_NAMES.get(lead, '').upper()}".rstrip("_")
    return {"coding": [{"system": _MDC, "code": str(MDC_ANY_LEAD + lead), "display": display}], "text": text}
