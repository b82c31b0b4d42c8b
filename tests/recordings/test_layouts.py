"""Rates, channels and rows as devices and programs lay them out."""

import json
import struct

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io

import pulsetrain
from tests.recordings.test_tables import MV, UV, read, table

BREATH = np.sin(np.arange(len(UV)) / 160).round(3)


def assert_right(recording, fs=250):
    assert (recording.fs, recording.unit) == (fs, "mV")
    np.testing.assert_allclose(recording.mv, MV, atol=1e-9)


@pytest.mark.parametrize(
    ("line", "fs"),
    [
        ("Sampling rate,3.6e+02", 360),
        ("Abtastrate;3,6E+02", 360),
        ('Sampling rate,"1,024 Hz"', 1024),
        ("Sampling rate;1.024 Hz", 1024),
        ("Sampling rate,1 000 Hz", 1000),
        ("Sampling rate: 1'000 Hz", 1000),
        ("Sampling rate = 1k", 1000),
        ("Sampling frequency [kHz]: 0.5", 500),
        ('Sample Rate,"512,000 Hz"', 512),
        ("# Sampling Rate (Hz):= 360.00", 360),
        ("Sampling interval: 2.778 ms", 360),
        ("Heart rate: 72\nFilter: 150 Hz\nResp sampling rate: 25\nfs = 500", 500),
    ],
)
def test_spellings_of_a_rate(tmp_path, line, fs):
    assert_right(read(tmp_path, table(f"{line}\necg (mV)", "{mv}")), fs)


def test_another_signals_rate_is_not_the_ecgs(tmp_path):
    with pytest.raises(pulsetrain.InputError, match="--fs"):
        read(tmp_path, table("EMG sampling rate: 2000 Hz\nemg (mV),ecg (mV)", "0.5,{mv}"))


def test_a_column_of_volts_is_not_taken_for_a_chest_lead(tmp_path):
    assert_right(read(tmp_path, table("V,ECG", "3.3,{mv}"), fs=250, unit="mV"))


@pytest.mark.parametrize("rate", ["12,500 Hz", "3.6 x 10^2", "1/0.004", "250\nfs: 500"])
def test_a_rate_that_can_be_read_in_two_ways_is_refused(tmp_path, rate):
    text = table(f"Sampling rate: {rate}\necg (mV)", "{mv}")
    with pytest.raises(pulsetrain.InputError, match=r"Sampling rate: .*--fs"):
        read(tmp_path, text)
    assert_right(read(tmp_path, text, fs=250))


@pytest.mark.parametrize("rate", [3.6, 36, 360_000])
def test_a_rate_that_no_ecg_has_is_remarked_upon(tmp_path, rate):
    assert "unlike an ECG's rate" in read(tmp_path, table(f"fs: {rate}\necg (mV)", "{mv}")).notices[0]


@pytest.mark.parametrize(
    ("header", "other"),
    [
        ("time (s),ECG impedance (kOhm),ECG (mV)", "{i}"),
        ("time (s),ECG-derived respiration (mV),ECG (mV)", "{t}"),
        ("time (s),ECG_Z (mV),II (mV)", "{t}"),
        ("time (s),I (mV),II (mV)", ""),
        ("time (s),I (mV),II (mV)", "0"),
        ("Units: uV, mV\ntime (s),EEG,ECG", "{t}"),
        ("ECG unit: mV\nEMG unit: V\ntime (s),EMG,ECG", "{t}"),
    ],
)
def test_the_ecg_is_chosen_with_its_own_unit(tmp_path, header, other):
    assert_right(read(tmp_path, table(header, "{t}," + other + ",{mv}")))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("time (s),Resp (mV),ECG", "{t},{t},{uv}"), "--unit"),
        (table("EMG unit: V\ntime (s),EMG,ECG", "{t},{t},{uv}"), "--unit"),
        (table("time (s),a (mV),ECG (mV)", "{t},{mv},"), "ECG is empty.*--channel"),
        (table().replace("0.000,", "about 0.000,", 1), "line 2"),
    ],
    ids=range(4),
)
def test_nothing_is_borrowed_or_passed_over(tmp_path, text, cause):
    with pytest.raises(pulsetrain.InputError, match=cause):
        read(tmp_path, text)


def in_rows(header, form, size=10, between=",", order=1):
    rows = [(i / 250, between.join(map(str, UV[i : i + size][::order]))) for i in range(0, len(UV), size)]
    return header + "\n" + "".join(form.format(*row) + "\n" for row in rows)


def numbered(form, numbers=range(10)):
    return "time (s)," + ",".join(map(form.format, numbers))


WATCH = 'X,A\nY,2021-12-17 12:58:58 +0100\nZ,"Watch5,1"\n{}\n\n\n{}\n{}\n'
BIOPAC = "a.acq\n4 msec/sample\n2 channels\nRSP100C\nVolts\nECG100C\nmV\nsec\tCH1\tCH2\t\n\t1500\t1500\t"
LAYOUTS = {
    "numbered samples": in_rows(numbered("ecg{} (uV)"), "{},{}"),
    "numbered backwards": in_rows(numbered("ecg[{}] (uV)", range(9, -1, -1)), "{},{}", order=-1),
    "lettered samples": in_rows(numbered("ecg_{} (uV)", "abcd"), "{},{}", 4),
    "one name for many": in_rows("time (s),ecg (uV)", "{},{}", 73),
    "a list in a cell": in_rows("time (s),ecg (uV)", '{},"[{}]"', between=", "),
    "commas within semicolons": in_rows("time (s);ecg (uV)", "{};{}"),
    "a list below a rate": f"fs: 250\nunit: uV\n{UV.tolist()}",
    "json arrays": json.dumps({"time": (np.arange(len(UV)) / 250).tolist(), "ecg_uV": UV.tolist()}),
    "json pairs": json.dumps({"unit": "mV", "data": [[i / 250, mv] for i, mv in enumerate(MV)]}),
    "json by pandas": json.dumps({"fs": 250, "ecg_mV": dict(enumerate(MV))}),
    "json lines": table("", '{{"t": {t}, "ecg_mV": {mv}}}'),
    "biopac": table(BIOPAC, "{t}\t{i}\t{mv}\t"),
    "swedish": table(WATCH.format("Frekvens,250 hertz", "Avledning,Avledning I", "Enhet,µV"), "{uv},000"),
    "russian": table(WATCH.format("Частота,250 Гц", "Отведение,Отведение I", "Единица,мкВ"), "{uv}"),
    "japanese": table(WATCH.format("サンプルレート,250ヘルツ", "リード,リードI", "単位,µV"), "{uv}"),
    "notes beside a watch's": table("Sample Rate,250 hertz,ok\nLead,Lead I,ok\nUnit,µV,ok", "{uv},,ok"),
    "a watch's columns swapped": table("250 hertz,Sample Rate\nLead I,Lead\nµV,Unit", ",{uv}"),
    "withings": f'date,type,frequency,duration,wearposition,signal\n"2026-03-04 05:06:07",1,250,6,1,"{UV.tolist()}"',
    "withings' api": json.dumps({"body": {"signal": UV.tolist(), "sampling_frequency": 250, "wearposition": 1}}),
    "dates last": table("ecg (mV),time", "{mv},{at:%Y-%m-%d %H:%M:%S.%f}"),
    "named months": table("time,ecg (mV)", "{at:%d %b %Y %H:%M:%S.%f},{mv}"),
    "thousands in times": table("time,ecg (mV)", '"{ns:,}",{mv}'),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(tmp_path, name):
    assert_right(read(tmp_path, LAYOUTS[name]))


def test_leads_that_look_alike_are_not_taken_for_packets(tmp_path):
    rows = "".join(f"{i / 250},{uv},{0.9 * uv}\n" for i, uv in enumerate(UV))
    assert_right(read(tmp_path, "time (s),ecg1 (uV),ecg2 (uV)\n" + rows))


@pytest.mark.parametrize(
    ("text", "fs"),
    [
        (table("", "{at:%H:%M:%S.%f} -> {uv}"), None),
        (table("23:59:57.000 -> AD8232 ready", "{at:%H:%M:%S.%f} -> {ms},{uv}"), None),
        (table("", "{at:%H:%M:%S.%f} -> ECG: {uv}\tBPM: 72"), None),
        (table("mode:DIO, clock div:1\nentry 0x400805e4", "LO:0,ECG:{uv}"), 250),
        (table("", "Min:-2000,Max:2000,Signal:{uv}"), 250),
        (json.dumps(UV.tolist()), 250),
    ],
    ids=range(6),
)
def test_serial_monitors_plotters_and_bare_lists(tmp_path, text, fs):
    assert_right(read(tmp_path, text, "log.txt", fs=fs, unit="uV"))


SAVERS = pytest.mark.parametrize("save", [scipy.io.savemat, hdf5storage.savemat], ids=["5", "7.3"])
RESP = {"fs": 25.0, "units": "V", "data": BREATH}


@SAVERS
@pytest.mark.parametrize(
    "variables",
    [
        {"resp": RESP, "ecg": {"fs": 250.0, "units": "mV", "data": MV}},
        {"resp": BREATH, "resp_fs": 25.0, "resp_unit": "V", "ecg": MV, "ecg_fs": 250.0, "ecg_unit": "mV"},
        {"data": np.c_[BREATH, MV], "labels": ["RSP", "ECG"], "units": ["V", "mV"], "isi": 4.0, "isi_units": "ms"},
        {"fs": 250.0, "units": "uV", "I": MV * np.nan, "II": UV.astype(np.int16)},
    ],
)
def test_matlab(tmp_path, save, variables):
    save(str(tmp_path / "a.mat"), variables)
    assert_right(pulsetrain.read(tmp_path / "a.mat"))


@pytest.mark.parametrize(
    ("at", "field", "cause"), [(160, struct.pack("<2i", 20_000, 20_000), "claim"), (145, b"\x08", "lacks its values")]
)
def test_what_a_matlab_file_claims_is_checked(tmp_path, at, field, cause):
    scipy.io.savemat(path := tmp_path / "a.mat", {"ecg": MV, "fs": 250.0})
    data = path.read_bytes()
    with pytest.raises(pulsetrain.InputError, match=cause):
        read(tmp_path, data[:at] + field + data[at + len(field) :], "a.mat")


def test_matlab_7_3_cannot_claim_more_than_it_holds(tmp_path):
    hdf5storage.savemat(str(tmp_path / "a.mat"), {"fs": 250.0})
    with h5py.File(tmp_path / "a.mat", "a") as file:
        file.create_dataset("ecg", (10**8,), "f8", chunks=(1000,))
    with pytest.raises(pulsetrain.InputError, match="claims more"):
        pulsetrain.read(tmp_path / "a.mat")


@SAVERS
@pytest.mark.parametrize("other", [{"resp": RESP}, {"eeg": {"fs": 25.0, "units": "V"}}])
def test_matlab_lends_no_rate_from_another_struct(tmp_path, save, other):
    save(str(tmp_path / "a.mat"), other | {"ecg": {"data": MV}})
    with pytest.raises(pulsetrain.InputError, match="--fs"):
        pulsetrain.read(tmp_path / "a.mat", unit="mV")
