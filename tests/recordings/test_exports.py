"""Each export is opened with a reader that shares no code with its writer."""

import io
import json
import os
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pyedflib
import pytest
import wfdb
from fhir.resources.R4B.bundle import Bundle
from fhir.resources.R4B.observation import Observation

from pulsetrain_errors import InputError, PulsetrainError
from pulsetrain_recordings import formats
from pulsetrain_recordings.recording import Gap, Recording
from tests.recordings.signals import START, microvolts, reconstruction

RATES = pytest.mark.parametrize("fs", [360.0, 513.625, 130.16619])
ALL_GAP = Recording(np.full(900, np.nan), 360, gaps=(Gap(0, 900, "lead-off"),), beats=[], reconstructed=True)


def written(recording, path):
    formats.write(recording, path)
    return str(path)


def sampled(observation):
    data = observation.component[0].valueSampledData
    counts = np.array([np.nan if word == "E" else float(word) for word in data.data.split(" ")])
    return float(data.origin.value) + float(data.factor) * counts


@RATES
def test_wfdb(tmp_path, fs):
    source = reconstruction(fs)
    base = written(source, tmp_path / "out.hea").removesuffix(".hea")
    record, labels = wfdb.rdrecord(base), wfdb.rdann(base, "atr")
    np.testing.assert_allclose(record.p_signal[:, 0], source.mv, atol=2e-5)
    assert (record.fs, record.units, record.sig_name) == (fs, ["mV"], ["II"])
    assert record.base_datetime == START.replace(tzinfo=None)
    assert "Reconstruction" in record.comments[0]
    assert "10.000000 s to 20.000000 s: FLAGGED: quality target missed: PRD 8.50% PRDN 14.25%" in record.comments
    assert (wfdb.rdrecord(base, physical=False).calc_checksum()[0] - record.checksum[0]) % 65536 == 0
    is_beat = np.array(labels.symbol) == "Q"
    assert labels.sample[is_beat].tolist() == source.beats.tolist()
    assert np.round(labels.sample[~is_beat] / fs, 1).tolist() == [10, 12, 13.5, 20]
    assert labels.subtype[~is_beat].tolist() == [1, -1, 1, 0]
    assert [note[:7] for note in np.array(labels.aux_note)[~is_beat]] == ["FLAGGED", "gap: le", "FLAGGED", ""]


@RATES
def test_edf(tmp_path, fs):
    source = reconstruction(fs)
    with pyedflib.EdfReader(written(source, tmp_path / "out.edf")) as edf:
        values, present = edf.readSignal(0)[: len(source.mv)], ~np.isnan(source.mv)
        np.testing.assert_allclose(values[present], source.mv[present], atol=2e-5)
        np.testing.assert_allclose(values[~present], edf.getPhysicalMinimum(0))
        assert edf.filetype == pyedflib.FILETYPE_EDFPLUS
        assert edf.getSampleFrequency(0) == pytest.approx(fs, rel=1e-8)
        assert (edf.getLabel(0), edf.getPhysicalDimension(0)) == ("II", "mV")
        assert edf.getStartdatetime().replace(microsecond=0) == START.replace(tzinfo=None, microsecond=0)
        assert edf.starttime_subsecond == 2_500_000  # in units of 100 ns
        assert "reconstruction" in edf.getRecordingAdditional()
        notes = {text: (onset, duration) for onset, duration, text in zip(*edf.readAnnotations(), strict=True)}
    assert notes["gap: lead-off"] == pytest.approx((12, 1.5), abs=1 / fs)
    assert notes["FLAGGED: quality target missed: PRD 8.50% PRDN 14.25%"] == pytest.approx((10, 10))
    assert notes["quality: PRD 4.00% PRDN 7.50%"] == pytest.approx((20, 10))


@RATES
def test_csv(tmp_path, fs):
    source = reconstruction(fs)
    table = pd.read_csv(written(source, tmp_path / "out.csv"), comment="#")
    assert list(table) == ["time_s", "mV"]
    np.testing.assert_allclose(table.mV, source.mv, atol=1e-9)
    np.testing.assert_allclose(table.time_s, np.arange(len(table)) / fs, atol=1e-6)
    comments = (tmp_path / "out.csv").read_text().partition("time_s")[0]
    for words in (
        "Reconstruction",
        START.isoformat(),
        "10.000000 s to 20.000000 s: FLAGGED",
        "gap: lead-off",
    ):
        assert words in comments


@RATES
def test_fhir(fs):
    source = reconstruction(fs)
    observation = Observation.model_validate_json(formats.download(source, "fhir").content)
    np.testing.assert_allclose(sampled(observation), source.mv, atol=2e-5)
    lead = observation.component[0]
    assert (observation.code.coding[0].code, lead.code.coding[0].code) == ("131328", "131330")
    assert float(lead.valueSampledData.period) == pytest.approx(1000 / fs)
    assert lead.valueSampledData.origin.code == "mV"
    assert observation.effectivePeriod.start == START
    assert "Reconstruction" in observation.method.text
    assert any(note.text.startswith("10.000000 s to 20.000000 s: FLAGGED") for note in observation.note)


def test_fhir_splits_what_one_string_cannot_hold():
    source = Recording(microvolts(500_000) / 1000, 250, start=START)
    parts = [entry.resource for entry in Bundle.model_validate_json(formats.download(source, "fhir").content).entry]
    assert all(len(part.component[0].valueSampledData.data) <= 2**20 for part in parts)
    assert parts[1].effectivePeriod.start == parts[0].effectivePeriod.end
    np.testing.assert_allclose(np.concatenate([sampled(part) for part in parts]), source.mv, atol=1e-9)


def test_fhir_invents_no_time_zone():
    content = formats.download(replace(reconstruction(), start=START.replace(tzinfo=None)), "fhir").content
    Observation.model_validate_json(content)
    assert json.loads(content)["effectivePeriod"]["start"] == "2026-03-04"
    assert b"start: 2026-03-04T05:06:07.250000" in content


def test_a_stretch_that_is_all_gap(tmp_path):
    assert np.isnan(wfdb.rdrecord(written(ALL_GAP, tmp_path / "out")).p_signal).sum() == 900
    assert np.isnan(np.load(written(ALL_GAP, tmp_path / "out.npy"))).sum() == 900
    assert pd.read_csv(written(ALL_GAP, tmp_path / "out.csv"), comment="#").mV.isna().sum() == 900
    observation = Observation.model_validate_json(formats.download(ALL_GAP, "fhir").content)
    assert np.isnan(sampled(observation)).sum() == 900
    with pyedflib.EdfReader(written(ALL_GAP, tmp_path / "out.edf")) as edf:
        assert (0, 2.5, "gap: lead-off") in zip(*edf.readAnnotations(), strict=True)
    for name in ("out.hea", "out.csv", "out.edf", "out.json", "out.dcm", "out.ecg"):
        formats.write(ALL_GAP, tmp_path / name)
        assert formats.read(tmp_path / name).gaps == ALL_GAP.gaps


@RATES
@pytest.mark.parametrize("name", ["out.hea", "out.edf", "out.csv"])
def test_reading_an_export_hides_nothing(tmp_path, name, fs):
    source = replace(reconstruction(fs), synthetic=True)
    back = formats.read(written(source, tmp_path / name))
    np.testing.assert_allclose(back.mv, source.mv, atol=2e-5)
    assert back.fs == pytest.approx(fs, rel=1e-8)
    assert (back.start, back.gaps, back.channel) == (START, source.gaps, "II")
    assert back.reconstructed and back.synthetic
    assert [(round(w.start_s, 5), w.prdn) for w in back.windows if w.flagged] == [(10, 14.25)]


@pytest.mark.parametrize("name", ["out.hea", "out.edf", "out.csv"])
def test_counts_survive_exactly(tmp_path, name):
    source = Recording(microvolts() / 200, 250, gain=200)
    back = formats.read(written(source, tmp_path / name))
    np.testing.assert_allclose(back.mv, source.mv, atol=1e-12)
    assert back.gain == 200


def test_the_lowest_count_does_not_become_a_gap(tmp_path):
    source = Recording(np.array([-32768, 0, 100]) / 1000, 250, gain=1000)
    np.testing.assert_allclose(wfdb.rdrecord(written(source, tmp_path / "out")).p_signal[:, 0], source.mv)


def test_a_download_of_wfdb_is_a_zip_that_opens(tmp_path):
    source = replace(reconstruction(), name='../"Zoë"\r\n=1')
    filename, media_type, content = formats.download(source, "wfdb")
    assert (filename, media_type) == ("Zoe_1_reconstruction.zip", "application/zip")
    zipfile.ZipFile(io.BytesIO(content)).extractall(tmp_path)
    assert wfdb.rdrecord(str(tmp_path / "Zoe_1_reconstruction")).sig_len == len(source.mv)
    assert len(wfdb.rdann(str(tmp_path / "Zoe_1_reconstruction"), "atr").sample) > len(source.beats)


def test_text_stays_text(tmp_path):
    source = replace(reconstruction(), channel="II\n=1+1,=2;@3\x14é")
    formats.write(source, tmp_path / "out.csv")
    assert "# channel: II 1+1 2 3 e\n" in (tmp_path / "out.csv").read_text()
    assert wfdb.rdheader(written(source, tmp_path / "out")).sig_name == ["II 1+1 2 3 e"]


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.parametrize("name", ["out.hea", "out.edf", "out.csv", "out.npy", "out.json", "out.dcm", "out.ecg"])
def test_a_write_that_runs_out_of_room_keeps_the_old_files(tmp_path, name):
    resource = pytest.importorskip("resource")
    formats.write(ALL_GAP, tmp_path / name)
    before, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))
    try:
        with pytest.raises(PulsetrainError, match=r"cannot write .*too large"):
            formats.write(reconstruction(), tmp_path / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("failing_move", range(6))
def test_a_record_is_replaced_whole_or_not_at_all(tmp_path, monkeypatch, failing_move):
    formats.write(ALL_GAP, tmp_path / "out")
    before, moves, move = contents(tmp_path), iter(range(99)), os.replace

    def interrupted(source, target):
        if next(moves) == failing_move:
            raise KeyboardInterrupt
        move(source, target)

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        formats.write(reconstruction(), tmp_path / "out")
    assert contents(tmp_path) == before


def test_old_beats_do_not_outlive_their_signal(tmp_path):
    formats.write(reconstruction(), tmp_path / "out")
    formats.write(Recording(microvolts() / 1000, 250), tmp_path / "out")
    assert sorted(contents(tmp_path)) == ["out.dat", "out.hea"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [("out.pdf", "end the name in"), ("a b.hea", "name has only"), ("no/out.csv", "no folder")],
)
def test_a_bad_output_is_refused_before_any_work(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        formats.check_output(tmp_path / name)
