"""Tables as people save them give the same samples as the clean file, or an error that names the cause."""

import json
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

import pulsetrain
from tests.recordings.signals import microvolts

UV = microvolts()
MV = UV / 1000
START = datetime(2026, 3, 14, 23, 59, 58)


def table(header="time_s,mV", row="{t:.3f},{mv}", end="\n", skip=()):
    lines = [
        row.format(t=i / 250, ms=4 * i, ns=1714920600 * 10**9 + 4 * 10**6 * i, i=i, mv=uv / 1000, uv=uv, at=at)
        for i, uv in enumerate(UV)
        if i not in skip and (at := START + timedelta(milliseconds=4 * i))
    ]
    return end.join([header] * bool(header) + lines) + end


def read(tmp_path, content, name="ecg.csv", **flags):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return pulsetrain.read(path, **flags)


def german(text):
    return text.replace(",", ";").replace(".", ",")


SAME = {
    "clean": table(),
    "bom": table().encode("utf-8-sig"),
    "utf-16": table("t [s]\tECG [µV]", "{t}\t{uv}", "\r\n").encode("utf-16"),
    "utf-16 without a mark": table().encode("utf-16-be"),
    "cp1252": table("Zeit (ms);EKG (µV)", "{ms};{uv}").encode("cp1252"),
    "cp437": table("time (ms),ecg (µV)", "{ms},{uv}").encode("cp437"),
    "old mac": table(end="\r"),
    "decimal commas": german(table()),
    "quoted decimal commas": '"time_s","mV"\n' + german(table("", '"{t}","{mv}"')).replace(";", ","),
    "thousands": table("time_ms;uV", "{ms};{uv:,}"),
    "spaces": table("time (s)  ECG (mV)", " {t:8.3f}  {mv:8.3f}"),
    "pipes": table("TIME_S | ECG_MV", "{t} | {mv}"),
    "titles and empty rows": "Ward 4, March 2026\n\nexport 2\n" + table(end="\n\n") + ",\nEnd of export\n",
    "nanoseconds": table("time,ecg [uV]", "{ns},{uv}"),
    "dates across midnight": table("Timestamp,ECG (mV)", "{at:%Y-%m-%dT%H:%M:%S.%f},{mv}"),
    "local dates": table("Datum;EKG (µV)", "{at:%d.%m.%Y %H:%M:%S,%f};{uv}"),
    "clock": table("time,ecg_mV", "{at:%H:%M:%S.%f},{mv}"),
    "row of units": table("'Elapsed time','MLII'\n'seconds','mV'"),
    "pandas": table(",time_s,ecg_mV", "{i},{t},{mv}"),
    "trailing separator": table("time_s;mV;", "{t};{mv};"),
    "minus sign": table().replace("-", "−"),
    "rate above": table("Sample Rate,250 hertz\n\nLead,Lead I\nUnit,µV\n", "{uv}"),
    "a row each": "time_s," + ",".join(str(i / 250) for i in range(len(UV))) + "\nmV," + ",".join(map(str, MV)),
    "polar": table(
        "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]", "{at:%Y-%m-%dT%H:%M:%S}.000;{ns};{ms}.0;{uv}"
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_same_samples_as_the_clean_file(tmp_path, name):
    recording = read(tmp_path, SAME[name])
    assert recording.fs == 250
    np.testing.assert_allclose(recording.mv, MV, atol=1e-9)


@pytest.mark.parametrize("separator", [" ", ",", ";", "\t", ", "])
def test_all_values_on_one_line(tmp_path, separator):
    recording = read(tmp_path, separator.join(map(str, UV)), fs=250, unit="uV")
    np.testing.assert_allclose(recording.mv, MV)


@pytest.mark.parametrize(
    ("rate", "fs"),
    [("Messrate,511,562\xa0Hertz", 511.562), ("Abtastrate,512 Hertz", 512), ("Sample Rate,513.625 hertz", 513.625)],
)
def test_apple_watch_with_decimal_commas(tmp_path, rate, fs):
    values = UV + np.arange(len(UV)) % 997 / 1000
    head = f'Name,A\nAufzeichnungsdatum,2021-12-17 12:58:58 +0100\nVersion,1.90\nGerät,"Watch5,1"\n{rate}\n\n\n'
    body = "\n".join(f"{value:.10g}".replace(".", ",") for value in values)
    recording = read(tmp_path, f"{head}Ableitung,Ableitung I\nEinheit,µV\n\n{body}\n")
    assert (recording.fs, recording.channel, recording.start.isoformat()) == (fs, "I", "2021-12-17T12:58:58+01:00")
    np.testing.assert_allclose(recording.mv, values / 1000)


def test_open_signals_with_a_lost_frame(tmp_path):
    device = {"sampling rate": 1000, "column": ["nSeq", "I1", "O1", "A2"], "label": ["A2"], "sensor": ["ECG"]}
    device |= {"resolution": [4, 1, 1, 10], "device": "bitalino_rev", "date": "2026-1-5", "time": "9:3:7.250"}
    counts = 512 + UV // 4
    rows = "".join(f"{i % 16}\t1\t0\t{count}\t\n" for i, count in enumerate(counts) if i != 700)
    text = f"# OpenSignals Text File Format\n# {json.dumps({'20:16:02': device})}\n# EndOfHeader\n{rows}"
    recording = read(tmp_path, text, "a.txt")
    expected = (counts - 512) * 3 / 1024
    expected[700] = np.nan
    assert (recording.fs, recording.channel) == (1000, "A2")
    np.testing.assert_allclose(recording.mv, expected)


def test_arduino_log(tmp_path):
    millis = 81234 + (np.arange(len(UV)) * 1.25).astype(int)
    lines = [
        "!" if 600 <= i < 700 else f"{ms},{500 + uv // 5}" for i, (ms, uv) in enumerate(zip(millis, UV, strict=True))
    ]
    recording = read(tmp_path, "\r\n".join(["33,498", *lines]), "log.txt", gain=200)
    expected = (500 + UV // 5) / 200
    expected[600:700] = np.nan
    assert recording.fs == 800
    assert recording.gaps == ((600, 100, "lead-off"),)
    np.testing.assert_allclose(recording.mv, expected)


@pytest.mark.parametrize("row", ["{t:.3f},{mv}", "{at:%H:%M:%S.%f},{mv}"])
def test_jumps_and_empty_cells_become_gaps_and_shift_nothing(tmp_path, row):
    lines = table(row=row, skip={10, *range(400, 1000)}).splitlines()
    lines[101], lines[201] = lines[101].split(",")[0] + ",", lines[201].split(",")[0] + ",NaN"
    expected = MV.copy()
    expected[[10, 101, 201, *range(400, 1000)]] = np.nan
    recording = read(tmp_path, "\n".join(lines))
    assert recording.fs == 250
    np.testing.assert_allclose(recording.mv, expected)


@pytest.mark.parametrize("fs", [128, 360, 513.625])
def test_rounded_times_keep_the_rate_and_find_one_missing_sample(tmp_path, fs):
    rows = [f"{i / fs:.{3 if fs == round(fs) else 6}f},{i % 7}" for i in range(9000) if i != 4321]
    recording = read(tmp_path, "\n".join(["time_s,mV", *rows]))
    assert (recording.fs, len(recording.mv), recording.gaps[0][:2]) == (fs, 9000, (4321, 1))


def test_jitter_is_no_gap(tmp_path):
    times = np.arange(len(MV)) * 4.0
    times[5:-5:9] += 3
    recording = read(tmp_path, "ms,mV\n" + "".join(f"{t},{mv}\n" for t, mv in zip(times, MV, strict=True)))
    assert (recording.fs, recording.gaps) == (250, ())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (table("mV", "{mv}"), "--fs"),
        (table("time,mV", "{i},{mv}"), "--fs"),
        (table("time_s,ecg"), "--unit"),
        (table("millis,adc", "{ms},{uv}"), "--gain"),
        (table("time_s,a_mV,b_mV", "{t},{mv},{mv}"), "--channel"),
        (table("fs: 360 Hz\ntime_s,mV"), "says 360 Hz.*--fs"),
        (table().replace("2.000,", "2.000,x"), "line 502"),
        (table() + table(""), "backwards"),
        ("", "empty"),
        ("time_s,mV\n", "no samples"),
        (bytes(range(256)) * 9, "not text"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_what_is_ambiguous_or_broken_is_refused(tmp_path, content, cause):
    with pytest.raises(pulsetrain.InputError, match=cause):
        read(tmp_path, content)


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("data")
    for row in [["Export"], [], ["Time", "ECG (mV)"]]:
        sheet.append(row)
    for i, mv in enumerate(MV):
        sheet.append([START + timedelta(milliseconds=4 * i), None if i == 9 else mv])
    book.save(tmp_path / "a.xlsx")
    recording = pulsetrain.read(tmp_path / "a.xlsx")
    assert (recording.fs, recording.start, recording.gaps[0][:2]) == (250, START, (9, 1))
    np.testing.assert_allclose(recording.mv[10:], MV[10:])


def test_arrays(tmp_path):
    np.save(tmp_path / "a.npy", MV)
    np.savez(tmp_path / "a.npz", data=[UV * 0, UV], chan=["resp", "II"], sf=250, unit="uV")
    savemat(tmp_path / "a.mat", {"record": {"ecg": MV[:, None], "t": np.arange(len(MV)) / 250, "units": "mV"}})
    for name, flags in (("a.npy", {"fs": 250}), ("a.npz", {}), ("a.mat", {})):
        recording = pulsetrain.read(tmp_path / name, **flags)
        assert recording.fs == 250
        np.testing.assert_allclose(recording.mv, MV)
        cut = tmp_path / f"cut{name}"
        cut.write_bytes((tmp_path / name).read_bytes()[:900])
        with pytest.raises(pulsetrain.InputError, match="cut short"):
            pulsetrain.read(cut, **flags)


@pytest.mark.parametrize(
    ("name", "flags", "fs", "samples", "channel"),
    [
        ("exports/apple_watch.csv", {}, 513.625, None, "I"),
        ("exports/polar_ecglogger.csv", {}, pytest.approx(130.165, abs=0.002), 23400, "ecg"),
        ("exports/kardia.edf", {}, 300, None, None),
        ("exports/ad8232_one_line.txt", {"fs": 54, "gain": 200}, 54, None, "ECG"),
        ("signals/eeg_n3_100hz.txt", {"unit": "uV"}, 100, 3000, None),
        ("signals/eog_rem_256hz.npz", {"unit": "uV", "channel": "ROC"}, 256, 219904, "ROC"),
        ("signals/03700181", {}, 500, None, "MCL1"),
        ("signals/emg_myopathy", {}, 4000, None, None),
        ("ecg/a103l", {}, 250, 82500, "II"),
        ("ecg/s0010_re", {"channel": "vz"}, 1000, 38400, "vz"),
        ("ecg/800", {"channel": 1}, 128, 230400, None),
    ],
)
def test_real_files(data, name, flags, fs, samples, channel):
    recording = pulsetrain.read(data / name, **flags)
    assert (recording.fs, recording.unit) == (fs, "mV")
    assert samples in (None, len(recording.mv))
    assert channel in (None, recording.channel)
    assert 0.02 < np.nanmax(recording.mv) - np.nanmin(recording.mv) < 50
