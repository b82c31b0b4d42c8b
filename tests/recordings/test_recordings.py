"""WFDB, EDF and BDF files in their less common forms, written by other libraries."""

from datetime import datetime

import numpy as np
import pyedflib
import pytest
import wfdb
from pyedflib import highlevel

import pulsetrain
from tests.recordings import containers

WAVE = np.round(np.sin(np.arange(1000) / 9), 3)


def write_record(folder, name, mv, fs=250):
    options = {"fmt": ["16"], "adc_gain": [1000], "baseline": [0], "write_dir": str(folder)}
    wfdb.wrsamp(name, fs, ["mV"], ["II"], mv[:, None], **options)


def test_the_null_segment_of_a_record_is_a_gap(tmp_path):
    write_record(tmp_path, "one", WAVE[:400])
    write_record(tmp_path, "two", WAVE[500:])
    (tmp_path / "layout.hea").write_text("layout 1 250 0\n~ 16 1000/mV 16 0 0 0 0 II\n")
    (tmp_path / "whole.hea").write_text("whole/4 1 250 1000\nlayout 0\none 400\n~ 100\ntwo 500\n")
    expected = WAVE.copy()
    expected[400:500] = np.nan
    np.testing.assert_allclose(pulsetrain.read(tmp_path / "whole").mv, expected, atol=1e-6)


def test_several_samples_a_frame_keep_their_own_rate(tmp_path):
    signals = {"e_p_signal": [WAVE[:250], WAVE], "samps_per_frame": [1, 4]}
    options = {"fmt": ["16"] * 2, "adc_gain": [1000] * 2, "baseline": [0] * 2, "write_dir": str(tmp_path)}
    wfdb.wrsamp("mixed", 125, ["mmHg", "mV"], ["ABP", "ECG"], **signals, **options)
    recording = pulsetrain.read(tmp_path / "mixed")
    assert (recording.fs, recording.channel) == (500, "ECG")
    np.testing.assert_allclose(recording.mv, WAVE, atol=1e-6)


def test_invalid_samples_are_gaps(tmp_path):
    mv = WAVE.copy()
    mv[100:130] = np.nan
    write_record(tmp_path, "holed", mv)
    np.testing.assert_allclose(pulsetrain.read(tmp_path / "holed.hea").mv, mv, atol=1e-6)


def test_a_signal_file_shorter_than_its_header_says(tmp_path):
    write_record(tmp_path, "cut", WAVE)
    (tmp_path / "cut.dat").write_bytes((tmp_path / "cut.dat").read_bytes()[:900])
    with pytest.raises(pulsetrain.InputError, match=r"cut\.dat.*(short|cut)"):
        pulsetrain.read(tmp_path / "cut")


def write_edf(path, kind, bits=16):
    limits = {"digital_min": -(2 ** (bits - 1)), "digital_max": 2 ** (bits - 1) - 1, "sample_frequency": 250}
    headers = [
        highlevel.make_signal_header(label, "uV", physical_min=-2000, physical_max=2000, **limits)
        for label in ("EEG Fpz", "ECG II")
    ]
    highlevel.write_edf(str(path), [np.zeros(1000), 1000 * WAVE], headers, file_type=kind)


@pytest.mark.parametrize(
    ("name", "kind", "bits"), [("a.edf", pyedflib.FILETYPE_EDF, 16), ("a.bdf", pyedflib.FILETYPE_BDFPLUS, 24)]
)
def test_the_ecg_channel_is_chosen_and_put_in_millivolts(tmp_path, name, kind, bits):
    write_edf(tmp_path / name, kind, bits)
    recording = pulsetrain.read(tmp_path / name)
    assert (recording.fs, recording.channel) == (250, "ECG II")
    np.testing.assert_allclose(recording.mv, WAVE, atol=1e-4)


def test_the_gaps_of_a_discontinuous_edf_are_kept(tmp_path):
    write_edf(path := tmp_path / "a.edf", pyedflib.FILETYPE_EDFPLUS)
    data = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    path.write_bytes(data.replace(b"+3\x14\x14", b"+6\x14\x14").replace(b"+2\x14\x14", b"+5\x14\x14"))
    expected = np.concatenate([WAVE[:500], np.full(750, np.nan), WAVE[500:]])
    np.testing.assert_allclose(pulsetrain.read(path).mv, expected, atol=1e-4)


def patched(data, at, field):
    return data[:at] + field + data[at + len(field) :]


EDF_FAULTS = {
    "a stale count": lambda data: patched(data, 236, b"2 "),
    "a count of zero": lambda data: patched(data, 236, b"0 "),
    "a count too high": lambda data: patched(data, 236, b"99"),
    "no count": lambda data: patched(data, 236, b"  "),
    "decimal commas": lambda data: patched(data, 244, b"1,000000").replace(b"3.5 ", b"3,5 "),
    "NUL for spaces": lambda data: data[:512].replace(b"  ", b"\0\0") + data[512:],
    "NUL after the records": lambda data: data + bytes(4096),
}


@pytest.mark.parametrize("plus", [False, True])
@pytest.mark.parametrize("fault", EDF_FAULTS)
def test_edf_as_recorders_leave_it(tmp_path, fault, plus):
    (tmp_path / "a.edf").write_bytes(EDF_FAULTS[fault](containers.edf(plus=plus)))
    recording = pulsetrain.read(tmp_path / "a.edf")
    assert recording.fs == 250
    np.testing.assert_allclose(recording.mv, containers.MV, atol=1e-4)


def test_an_edf_that_broke_off_in_copying_is_refused(tmp_path):
    (tmp_path / "a.edf").write_bytes(containers.edf()[:-700])
    with pytest.raises(pulsetrain.InputError, match="holds 4 of the 6 data records"):
        pulsetrain.read(tmp_path / "a.edf")


@pytest.mark.parametrize(
    ("name", "fields", "start"),
    [
        ("a", "250 1000 09:00:00 2025-03-01", datetime(2025, 3, 1, 9)),
        ("a", "250 1000 2025-03-01T09:00:00", datetime(2025, 3, 1, 9)),
        ("a", "250 1000 09:00:00 01/03/2025", datetime(2025, 3, 1, 9)),
        ("a", "250 0", None),
        ("a", "250 -1", None),
        ("a", "2.5e+02", None),
        ("rest v1.2", "250 1000", None),
        ("bed 4 2", "250 1000", None),
    ],
)
def test_wfdb_headers_as_people_write_them(tmp_path, name, fields, start):
    np.rint(1000 * WAVE).astype("<i2").tofile(tmp_path / f"{name}.dat")
    (tmp_path / f"{name}.hea").write_text(f"{name} 1 {fields}\n{name}.dat 16 1/µV 16 0 0 0 0 II\n", "utf-8")
    recording = pulsetrain.read(tmp_path / name)
    assert (recording.fs, recording.start, recording.channel) == (250, start, "II")
    np.testing.assert_allclose(recording.mv, WAVE, atol=1e-9)


def test_a_wfdb_header_names_only_files_beside_it(tmp_path):
    write_record(tmp_path, "a", WAVE)
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "a.hea").write_text("a 1 250 1000\n../a.dat 16\n")
    with pytest.raises(pulsetrain.InputError, match="not a file beside it"):
        pulsetrain.read(tmp_path / "inner" / "a")
