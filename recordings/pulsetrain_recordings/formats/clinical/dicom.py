"""DICOM waveforms (PS3.3, C.10.9), through pydicom: 12-lead, general and ambulatory ECGs."""

import mmap
import warnings
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom.uid import DeflatedExplicitVRLittleEndian

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats import remarks
from pulsetrain_recordings.formats.clinical.leads import LEAD_NAMES, Lead, later, read_lead, timestamp
from pulsetrain_recordings.formats.request import Request
from pulsetrain_recordings.recording import Recording

NO_TIME = datetime(1900, 1, 1)  # DICOM requires a time, so this stands in where none is known
MANUFACTURER = "Pulsetrain"
_WAVEFORM_CLASSES = b"1.2.840.10008.5.1.4.1.1.9."
_TYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4", "SV": "i8", "UV": "u8"}
_LEAD_CODES = {"MDC": "2:", "SCPECG": "5.6.3-9-"}  # each is followed by the lead's number


def read(path: Path, request: Request) -> Recording:
    try:
        # Through a map, no length that the file claims can ask for more than it holds.
        with (
            warnings.catch_warnings(),
            path.open("rb") as file,
            mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data,
        ):
            warnings.simplefilter("ignore")
            if data.find(DeflatedExplicitVRLittleEndian.encode()) >= 0:  # pydicom would unpack it to any size
                raise InputError("the file is deflated DICOM, which is not read; DCMTK's `dcmconv +te` unpacks it")
            dataset = pydicom.dcmread(data, stop_before_pixels=True)  # type: ignore[arg-type]
            leads, notes = list(_leads(dataset)), list(_notes(dataset))
    except InputError:
        raise
    except Exception as error:  # pydicom raises many kinds, and only once a value is asked for
        raise InputError(f"the DICOM file is cut short or damaged ({str(error)[:100]})") from error
    return remarks.restore(read_lead(leads, request), notes)


def is_waveform(path: Path) -> bool:
    """As against an image, which has the same suffix."""
    with suppress(OSError), path.open("rb") as file:  # whoever reads the file says what is wrong
        return _WAVEFORM_CLASSES in file.read(256)
    return False


def _leads(dataset: Any) -> Iterator[Lead]:
    groups = list(dataset.get("WaveformSequence") or ())
    if not groups:
        raise InputError("the DICOM file holds no waveform: it is an image or a report, or is cut short")
    strips = [group for group in groups if "MEDIAN" not in str(group.get("MultiplexGroupLabel", "")).upper()]
    if not strips:
        raise InputError("the DICOM file holds median beats, but no rhythm strip")
    order = "<" if dataset.original_encoding[1] else ">"
    for group in [group for group in strips if group.get("WaveformOriginality") != "DERIVED"] or strips:
        if group.WaveformSampleInterpretation not in _TYPES:
            raise InputError("the DICOM waveform is sound, not an ECG")
        dtype = np.dtype(order + _TYPES[group.WaveformSampleInterpretation])
        shape = int(group.NumberOfWaveformSamples), int(group.NumberOfWaveformChannels)
        if len(group.ChannelDefinitionSequence) != shape[1] or group.WaveformBitsAllocated != 8 * dtype.itemsize:
            raise ValueError("its channels are not as many or as wide as it says")
        if len(group.WaveformData) < shape[0] * shape[1] * dtype.itemsize:
            raise ValueError(f"it holds fewer than the {shape[0]:,} samples that it promises")
        counts: NDArray[Any] = np.frombuffer(group.WaveformData, dtype, shape[0] * shape[1]).reshape(shape)
        padding = group.get("WaveformPaddingValue")
        start = later(_start(dataset), float(group.get("MultiplexGroupTimeOffset") or 0) / 1000)
        for index, channel in enumerate(group.ChannelDefinitionSequence):
            units, sensitivity = channel.get("ChannelSensitivityUnitsSequence"), channel.get("ChannelSensitivity")
            yield Lead(
                _name(channel) or f"signal {index}",
                float(group.SamplingFrequency),
                partial(np.asarray, counts[:, index]),
                float(sensitivity or 1) * float(channel.get("ChannelSensitivityCorrectionFactor") or 1),
                str(units[0].CodeValue) if units and sensitivity else None,
                float(channel.get("ChannelBaseline") or 0),
                start,
                int(np.frombuffer(padding, dtype, 1)[0]) if padding else None,
            )


def _name(channel: Any) -> str:
    source = (channel.get("ChannelSourceSequence") or [{}])[0]
    opening, code = _LEAD_CODES.get(str(source.get("CodingSchemeDesignator"))), str(source.get("CodeValue"))
    label = str(channel.get("ChannelLabel") or "")
    if opening and (number := code.removeprefix(opening)).isdecimal() and code.startswith(opening):
        return LEAD_NAMES.get(int(number)) or label or f"ECG {source.get('CodeMeaning', number)}"
    return label or str(source.get("CodeMeaning") or "")


def _start(dataset: Any) -> datetime | None:
    text = str(dataset.get("AcquisitionDateTime") or f"{dataset.get('ContentDate')}{dataset.get('ContentTime')}")
    start = timestamp(text + str(dataset.get("TimezoneOffsetFromUTC") or "")) or timestamp(text)
    return None if start == NO_TIME else start


def _notes(dataset: Any) -> Iterator[str]:
    if dataset.get("Manufacturer") == MANUFACTURER:
        for annotation in dataset.get("WaveformAnnotationSequence") or ():
            yield str(annotation.get("UnformattedTextValue", ""))
