"""The formats that hospitals use, against other people's files, readers and writers."""

import json
import struct
from dataclasses import replace
from datetime import datetime

import numpy as np
import pydicom
import pytest
from pydicom.data import get_testdata_file

import pulsetrain
from pulsetrain_recordings.recording import Recording
from pulsetrain_workbench import sources
from tests.recordings import containers
from tests.recordings.containers import MV
from tests.recordings.signals import START, microvolts, reconstruction
from tests.recordings.test_tables import read

TWELVE = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
LOCAL_START = datetime(2026, 3, 4, 5, 6, 7)


def test_dicom_gives_what_pydicom_does():
    path = get_testdata_file("waveform_ecg.dcm")
    for lead, expected in zip(TWELVE, pydicom.dcmread(path).waveform_array(0).T, strict=True):
        recording = pulsetrain.read(path, channel=lead)
        assert (recording.fs, recording.start) == (1000, datetime(2013, 1, 25, 10, 59, 19))
        np.testing.assert_allclose(1000 * recording.mv, expected)


def test_the_workbench_tells_a_dicom_waveform_from_an_image():
    assert sources.load(get_testdata_file("waveform_ecg.dcm")).values.shape == (10_000,)
    assert sources.load(get_testdata_file("CT_small.dcm")).values.shape == (128, 128)


def test_ishne_by_another_writer(tmp_path):
    containers.ishne(path := tmp_path / "a.ecg")
    recording = pulsetrain.read(path, channel="II")
    assert (recording.fs, recording.start, recording.channels) == (250, LOCAL_START, ("V1", "II"))
    assert not recording.notices
    np.testing.assert_allclose(recording.mv, MV)
    np.testing.assert_allclose(pulsetrain.read(path).mv, -2 * MV)
    with pytest.raises(pulsetrain.InputError, match="holds 1,250 of the 1,500"):
        read(tmp_path, path.read_bytes()[:-1000])


@pytest.mark.parametrize(
    "content",
    [containers.aecg(), containers.atc(), containers.scp(), containers.scp(differences=1, coded=False)],
    ids=["aecg", "atc", "scp", "plain scp"],
)
def test_a_format_is_known_whatever_the_files_name(tmp_path, content):
    recording = read(tmp_path, content, "download")
    assert (recording.fs, recording.start.replace(tzinfo=None)) == (250, LOCAL_START)
    np.testing.assert_allclose(recording.mv, MV, atol=1e-9)


def test_one_real_ecg_as_aecg_and_as_scp(data):
    for lead in TWELVE:
        xml, scp = (pulsetrain.read(data / "exports" / name, channel=lead) for name in ("hl7_aecg.xml", "resting.scp"))
        assert (xml.fs, len(xml.mv), xml.start) == (scp.fs, 5000, scp.start)
        assert 0.3 < np.ptp(xml.mv) < 5
        np.testing.assert_allclose(scp.mv, xml.mv, atol=1e-9)


def test_a_real_kardia_file_keeps_einthovens_law(data):
    one, two, three = (pulsetrain.read(data / "exports/kardia_six_leads.atc", channel=lead) for lead in TWELVE[:3])
    assert (one.fs, one.seconds, one.gain) == (300, 30, 2000)
    np.testing.assert_allclose(one.mv + three.mv, two.mv, atol=1e-3)


@pytest.mark.parametrize(("fs", "kind"), [(360.0, "General"), (130.16619, "Ambulatory")])
def test_our_dicom_opens_in_pydicom(tmp_path, fs, kind):
    pulsetrain.write(source := reconstruction(fs), tmp_path / "a.dcm")
    dataset, present = pydicom.dcmread(tmp_path / "a.dcm"), ~np.isnan(source.mv)
    [group] = dataset.WaveformSequence
    np.testing.assert_allclose(dataset.waveform_array(0)[present, 0] / 1000, source.mv[present], atol=2e-5)
    assert (np.frombuffer(group.WaveformData, "V2")[~present] == np.void(group.WaveformPaddingValue)).all()
    assert dataset.SOPClassUID.name == f"{kind} ECG Waveform Storage"
    assert (group.SamplingFrequency, group.WaveformOriginality) == (fs, "DERIVED")
    assert group.ChannelDefinitionSequence[0].ChannelSourceSequence[0].CodeValue == "2:2"
    assert pydicom.valuerep.DT(dataset.AcquisitionDateTime) == START
    assert any("FLAGGED" in note.UnformattedTextValue for note in dataset.WaveformAnnotationSequence)


def test_two_dicom_files_of_one_name_are_not_filed_as_one_patient(tmp_path):
    for name in "ab":
        pulsetrain.write(replace(reconstruction(), name="100"), tmp_path / f"{name}.dcm")
    assert len({"100", *(pydicom.dcmread(path).PatientID for path in tmp_path.iterdir())}) == 3


def test_our_ishne_opens_in_ishneholterlib(tmp_path, holter):
    pulsetrain.write(source := reconstruction(), path := tmp_path / "a.ecg")
    theirs, present = holter(path), ~np.isnan(source.mv)
    theirs.load_data()
    assert theirs.is_valid(verify_checksum=False)
    assert theirs.checksum == theirs.compute_checksum(path.read_bytes()[10 : theirs.ecg_block_offset])
    assert (theirs.sr, str(theirs.lead[0])) == (360, "II")
    assert datetime.combine(theirs.record_date, theirs.start_time) == LOCAL_START
    assert b"Reconstruction" in theirs.var_block
    np.testing.assert_allclose(theirs.lead[0].data[present], source.mv[present], atol=3e-5)


def test_ishne_keeps_the_time_of_a_rate_that_is_not_whole(tmp_path):
    pulsetrain.write(Recording(np.sin(np.arange(13_017) / 130.17 * 9), 130.17), tmp_path / "a.ecg")
    back = pulsetrain.read(tmp_path / "a.ecg")
    assert (back.fs, len(back.mv)) == (130, 13_000)
    np.testing.assert_allclose(back.mv[20:-20], np.sin(np.arange(13_000) / 130 * 9)[20:-20], atol=2e-3)


@pytest.mark.parametrize("name", ["a.json", "a.dcm", "a.ecg"])
def test_reading_our_export_hides_nothing(tmp_path, name):
    pulsetrain.write(source := replace(reconstruction(), synthetic=True), tmp_path / name)
    back = pulsetrain.read(tmp_path / name)
    np.testing.assert_allclose(back.mv, source.mv, atol=3e-5)
    assert (back.fs, back.start, back.gaps, back.channel) == (360, START, source.gaps, "II")
    assert back.reconstructed and back.synthetic
    assert [(window.start_s, window.prdn) for window in back.windows if window.flagged] == [(10, 14.25)]


def test_a_fhir_bundle_is_joined_only_when_it_is_whole(tmp_path):
    pulsetrain.write(source := Recording(microvolts(500_000) / 1000, 250), path := tmp_path / "a.json")
    np.testing.assert_allclose(pulsetrain.read(path).mv, source.mv, atol=1e-9)
    bundle = json.loads(path.read_text())
    del bundle["entry"][1]
    with pytest.raises(pulsetrain.InputError, match="complete and in order"):
        read(tmp_path, json.dumps(bundle))


LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
REFUSED = {
    "declares entities": containers.aecg(f'<!DOCTYPE AnnotatedECG [<!ENTITY e0 "1 ">{LAUGHS}]>', "&e9;"),
    "not expanded": containers.aecg('<!DOCTYPE AnnotatedECG [<!ENTITY e SYSTEM "beside.txt">]>', "&e;"),
    "ATC .* checksum": containers.atc()[:-9] + b"\x55" + containers.atc()[-8:],
    "cut short inside its block": containers.atc()[:16] + struct.pack("<I", 2**32 - 1) + containers.atc()[20:],
    "SCP-ECG .* checksum": containers.scp()[:-9] + b"\x55" + containers.scp()[-8:],
    "reference beat subtracted.*save2gdf": containers.scp(flags=1),
    "GE MUSE XML.*DICOM": b"<RestingECG><Waveform></Waveform></RestingECG>",
    "a PDF.*export": b"%PDF-1.4\n",
    "gzip.*unpack": b"\x1f\x8b\x08\0",
    "MFER.*save2gdf": b"@ MFR Standard 12 leads ECG",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_not_read_is_named(tmp_path, cause):
    with pytest.raises(pulsetrain.InputError, match=cause):
        read(tmp_path, REFUSED[cause], "download")
