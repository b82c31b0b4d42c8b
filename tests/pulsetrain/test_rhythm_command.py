"""`pulsetrain rhythm`, and the labels in decoded files."""

import json

import numpy as np
import pytest
import wfdb

import pulsetrain
from pulsetrain._cli import main
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_sim.node.accelerate import accelerate

EVENTS = [Event("ventricular_tachycardia", 20, 3), Event("atrial_fibrillation", 60, 60), Event("pause", 150, 5)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    accelerate()
    folder, made = tmp_path_factory.mktemp("rhythm"), synthesize(170, EVENTS, fs=250)
    pulsetrain.write(made, folder / "made.hea")
    pulsetrain.encode(made).save(folder / "made.capture")
    pulsetrain.write(pulsetrain.Recording(made.mv[::2], 125), folder / "slow.npy")
    for name in ("made", "times"):  # wrong labels, and notes that are no beats
        samples, symbols = np.r_[0, made.beats], ["+", *"V" * len(made.beats)]
        wfdb.wrann(name, "qrs", samples, symbols, write_dir=str(folder))
    (folder / "times.hea").write_text("times 1 250 42500\ntimes.dat 16 200 16 0 0 0 0 ECG\n")
    (folder / "times.bad").write_bytes(b"\1")
    (folder / "lone.qrs").write_bytes((folder / "times.qrs").read_bytes())
    return folder


@pytest.fixture
def rhythm(folder, monkeypatch, capsys):
    def run(*words, status=0):
        assert main(["rhythm", *words]) == status
        said = capsys.readouterr()
        return said.err if status else json.loads(said.out) if "--json" in words else said.out

    monkeypatch.chdir(folder)
    return run


@pytest.mark.parametrize("words", ["made", "made.capture", "slow.npy --fs 125", "made.hea --beats qrs"])
def test_any_input_gives_its_episodes(rhythm, words):
    found = rhythm(*words.split(), "--json")
    assert [each["kind"] for each in found["episodes"]] == ["vt", "af", "pause"]
    assert [each["start_s"] for each in found["episodes"]] == pytest.approx([20, 60, 150], abs=6)
    assert {beat["label"] for beat in found["beats"] if beat["t_s"] < 19} == {"N"}
    assert found["summary"]["af_burden_percent"] == pytest.approx(35, abs=6)


@pytest.mark.parametrize("words", ["times", "times.hea", "times.qrs", "lone --fs 250"])
def test_beat_times_need_no_signal(rhythm, words):
    found = rhythm(*words.split(), "--beats", "qrs", "--json")
    assert {"af", "pause"} <= {each["kind"] for each in found["episodes"]}
    assert {beat["label"] for beat in found["beats"]} == {"unknown"}
    assert found["summary"]["episodes"]["vt"] is None


def test_the_text_says_what_was_and_was_not_looked_for(rhythm):
    found, _, rest = rhythm("made").partition("Looked for in 2 min 50 s, and not found: ventricular fibrillation")
    assert "Ventricular tachycardia" in found
    assert "Not looked for: ST change" in rest
    assert "ventricular" not in rhythm("times", "--beats", "qrs").partition("Not looked for")[0]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("times --beats xyz", "no annotation file times.xyz"),
        ("times --beats bad", "not a readable annotation file"),
        ("times --beats ../x", "extension"),
        ("lone --beats qrs", "--fs"),
        ("times", "times.dat is missing"),
        ("made.capture --minutes 1", "is a capture"),
    ],
)
def test_refusals(rhythm, words, cause):
    assert cause in rhythm(*words.split(), status=1)


@pytest.mark.parametrize("suffix", [".hea", ".edf"])
def test_a_decoded_file_carries_the_episodes(folder, suffix):
    assert main(["decode", str(folder / "made.capture"), str(folder / f"out{suffix}")]) == 0
    back = pulsetrain.read(folder / f"out{suffix}")
    assert [each.kind for each in back.episodes] == ["vt", "af", "pause"]
    assert suffix == ".edf" or back.beat_symbols.count("V") in (8, 9)


def test_half_a_minute_from_a_watch_can_be_fibrillation():
    found = pulsetrain.rhythm(synthesize(30, [Event("atrial_fibrillation", 0)], fs=512))
    assert [each.kind for each in found.episodes] == ["af"]
