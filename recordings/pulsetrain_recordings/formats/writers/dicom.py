"""A DICOM General ECG, or an Ambulatory ECG when long or slow. Gaps hold the padding value, and are annotated."""

import secrets
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import Dataset, uid
from pydicom.dataset import FileMetaDataset
from pydicom.valuerep import format_number_as_ds

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats import remarks
from pulsetrain_recordings.formats.clinical.dicom import MANUFACTURER, NO_TIME
from pulsetrain_recordings.formats.clinical.leads import LEAD_NAMES, lead_number
from pulsetrain_recordings.recording import Recording
from pulsetrain_recordings.samples import blocks, extremes
from pulsetrain_recordings.scale import LIMIT, Scale, file_scale, to_counts

_PADDING = -LIMIT - 1
_AMBULATORY_HZ, _GENERAL_HZ, _HIGHEST_HZ = 50, 200, 1000  # PS3.3, A.34.4 and A.34.5
_LONGEST_GENERAL_S = 3600


def write(recording: Recording, path: Path) -> None:
    if not _AMBULATORY_HZ <= recording.fs <= _HIGHEST_HZ:
        raise InputError(f"DICOM holds an ECG at 50 to 1,000 Hz, not {recording.fs:g} Hz; write EDF or ISHNE instead")
    general = recording.fs >= _GENERAL_HZ and recording.seconds <= _LONGEST_GENERAL_S
    start = recording.start or NO_TIME
    day, time = f"{start.year:04}{start:%m%d}", f"{start:%H%M%S.%f}"
    kinds = " reconstruction" * recording.reconstructed + " synthetic" * recording.synthetic
    dataset = _item(
        SOPClassUID=uid.GeneralECGWaveformStorage if general else uid.AmbulatoryECGWaveformStorage,
        SOPInstanceUID=uid.generate_uid(None),
        PatientName=remarks.plain(recording.name, 63) + "^",
        # An archive files by this. A name such as 100 could be another patient's number there; this cannot.
        PatientID=f"PULSETRAIN-{secrets.token_hex(8).upper()}",
        PatientBirthDate="",
        PatientSex="",
        StudyInstanceUID=uid.generate_uid(None),
        StudyDate=day if recording.start else "",
        StudyTime=time if recording.start else "",
        StudyID="1",
        StudyDescription=f"ECG{kinds}",
        AccessionNumber="",
        ReferringPhysicianName="",
        Modality="ECG",
        SeriesInstanceUID=uid.generate_uid(None),
        SeriesNumber=1,
        SeriesDescription=f"ECG{kinds}",
        Manufacturer=MANUFACTURER,
        InstanceNumber=1,
        ContentDate=day,
        ContentTime=time,
        AcquisitionDateTime=f"{day}{time}{start:%z}"[:26],
        AcquisitionContextSequence=[],
        WaveformSequence=[_waveform(recording)],
    )
    if start.tzinfo:
        dataset.TimezoneOffsetFromUTC = f"{start:%z}"[:5]
    if annotations := _annotations(recording):
        dataset.WaveformAnnotationSequence = annotations
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dataset.save_as(path, enforce_file_format=True)


def _item(**values: Any) -> Dataset:
    item = Dataset()
    for keyword, value in values.items():
        setattr(item, keyword, value)
    return item


def _code(value: str, scheme: str, meaning: str) -> list[Dataset]:
    return [_item(CodeValue=value, CodingSchemeDesignator=scheme, CodeMeaning=meaning)]


def _waveform(recording: Recording) -> Dataset:
    gain, zero, _ = file_scale(recording.mv, Scale(recording.gain, recording.zero, recording.bits))
    if max(map(abs, to_counts(np.array(extremes(recording.mv)), gain, 0))) <= LIMIT:
        zero = 0  # many viewers pass over the baseline
    number = lead_number(recording.channel)
    channel = _item(
        ChannelLabel=remarks.plain(recording.channel, 16),
        ChannelSourceSequence=_code(
            f"2:{number}", "MDC", f"Lead {LEAD_NAMES[number]}" if number else "Unspecified lead"
        ),
        ChannelSensitivity=format_number_as_ds(1000 / gain),
        ChannelSensitivityUnitsSequence=_code("uV", "UCUM", "microvolt"),
        ChannelSensitivityCorrectionFactor="1",
        ChannelBaseline=format_number_as_ds(-zero * 1000 / gain),
        ChannelSampleSkew="0",
        WaveformBitsStored=16,
    )
    waveform = _item(
        WaveformOriginality="DERIVED" if recording.reconstructed else "ORIGINAL",
        NumberOfWaveformChannels=1,
        NumberOfWaveformSamples=len(recording.mv),
        SamplingFrequency=format_number_as_ds(recording.fs),
        MultiplexGroupLabel="RHYTHM",
        ChannelDefinitionSequence=[channel],
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
    )
    parts = (np.nan_to_num(to_counts(block, gain, zero), nan=_PADDING) for _, block in blocks(recording.mv))
    waveform.add_new("WaveformData", "OW", b"".join(part.astype("<i2").tobytes() for part in parts))
    if recording.gaps:
        waveform.add_new("WaveformPaddingValue", "OW", _PADDING.to_bytes(2, "little", signed=True))
    return waveform


def _annotations(recording: Recording) -> list[Dataset]:
    lines = remarks.statements(recording) + ["The time of the recording is not known"] * (not recording.start)
    items = [_item(UnformattedTextValue=line, ReferencedWaveformChannels=[1, 1]) for line in lines]
    return items + [
        _item(
            UnformattedTextValue=str(mark),
            ReferencedWaveformChannels=[1, 1],
            TemporalRangeType="SEGMENT",
            ReferencedSamplePositions=[round(mark.start_s * recording.fs) + 1, round(mark.end_s * recording.fs)],
        )
        for mark in remarks.marks(recording)
        if mark.is_warning
    ]
