"""The commands, through real processes and a real broker."""

import json
import socket
import subprocess
import sys

import numpy as np
import pytest

import pulsetrain
from pulsetrain_recordings.synthetic import Event, synthesize
from tests.commands import refused, run, running, succeed
from tests.runtimes import tool


@pytest.fixture
def record(tmp_path):
    pulsetrain.write(synthesize(230, [Event("lead_off", 190, 3)], fs=250), tmp_path / "synthetic.hea")
    return tmp_path / "synthetic"


def test_record_105_on_both_runtimes(data, tmp_path):
    tool("micropython")
    original, reports = pulsetrain.read(data / "mitdb/105", minutes=6).mv, []
    for runtime in ("cpython", "micropython"):
        flags = ("--minutes", 6, "--speed", "max", "--runtime", runtime, "--json", "--export", tmp_path / "out.npy")
        reports.append(json.loads(succeed("replay", data / "mitdb/105", *flags)))
        rebuilt = np.load(tmp_path / "out.npy")
        assert rebuilt.shape == original.shape
        x, error = original[64800:], (original - rebuilt)[64800:]
        assert 100 * np.linalg.norm(error) / np.linalg.norm(x - x.mean()) <= 9
    assert reports[0]["uplink_sha256"] == reports[1]["uplink_sha256"]
    assert reports[0]["cr"] > 15


def test_a_lasting_server_over_tls_with_a_worker_of_its_own(record, tmp_path):
    folder = ("--data-dir", tmp_path / "data")
    serve = ("serve", *folder, "--port", 0, "--mqtt-port", 0, "--roles", "broker,ingest,web")
    with (
        running(*serve, "--public-host", "localhost", "--listen", "127.0.0.1") as (_, addresses),
        running("worker", *folder),
    ):
        assert addresses[0].startswith("https://")
        report = json.loads(succeed("replay", record, "--server", addresses[0], "--speed", "max", "--json"))
        assert report["gaps"] == [{"start_s": 190, "seconds": 3, "cause": "lead-off"}]
        assert (report["samples_lost"], report["dictionaries"]) == (0, 1)
        assert "patients: 1" in succeed("backup", tmp_path / "backup", *folder)
        assert "--yes" in refused("admin", "erase", 1, *folder)
        assert "/#/link/" in succeed("admin", "add", "nurse", *folder)
        assert not [path for path in (tmp_path / "data").iterdir() if path.stat().st_mode & 0o077]


def test_the_server_rebuilds_the_paper_profile_from_either_runtime(record):
    report = json.loads(succeed("replay", record, "--profile", "paper", "--cr", 8, "--json"))
    assert (report["nominal_cr"], report["frames"] > 40, 2 < report["cr"] < 8) == (8, True, True)
    assert report["frame_prd"]["improved"] < min(9, report["frame_prd"]["plain"])
    assert (report["samples_in_no_frame"], report["bound_uv"], report["profile"]) == (0, None, "paper")
    assert report["settled"]["estimated_prd"] == pytest.approx(report["settled"]["window_prd"], rel=0.25)
    tool("micropython")
    again = json.loads(succeed("replay", record, "--profile", "paper", "--runtime", "micropython", "--json"))
    assert (again["uplink_sha256"], again["prd"]) == (report["uplink_sha256"], report["prd"])


def test_encode_and_evaluate_take_the_paper_profile(record, tmp_path):
    flags = ("--cr", 4, "--dictionary", "psi1", "--decoder", "plain")
    assert "goes with --profile paper" in refused("encode", record, tmp_path / "capture", *flags)
    succeed("encode", record, tmp_path / "capture", "--profile", "paper", *flags)
    score = pulsetrain.score(pulsetrain.read(record), pulsetrain.load_capture(tmp_path / "capture"))
    found = json.loads(succeed("evaluate", record, "--quick", "--json", "--html", tmp_path / "page.html", *flags))
    stream, paper = found["pooled"]["profiles"].values()
    assert (paper["cr"], paper["prd"]) == pytest.approx((score.cr, np.mean([each.prd for each in score.windows[18:]])))
    assert stream["cr"] > 5 * paper["cr"] and "Both profiles" in (tmp_path / "page.html").read_text()


def test_encode_and_decode(record, tmp_path):
    succeed("encode", record, tmp_path / "capture", "--quality", 5)
    succeed("decode", tmp_path / "capture", tmp_path / "out.npy", "--report", tmp_path / "report.json")
    original, report = pulsetrain.read(record), json.loads((tmp_path / "report.json").read_text())
    assert pulsetrain.score(original, pulsetrain.Recording(np.load(tmp_path / "out.npy"), 250)).prdn < 5
    assert [window["start_s"] for window in report["windows"]] == list(range(0, 230, 10))
    assert report["beats_s"] == pytest.approx(original.beats / 250, abs=0.05)

    (tmp_path / "cut").write_bytes((tmp_path / "capture").read_bytes()[:-200])
    assert "cut short" in refused("decode", tmp_path / "cut", tmp_path / "none.npy")
    assert not (tmp_path / "none.npy").exists()
    assert "would replace" in refused("encode", record, f"{record}.dat")


def test_a_rate_outside_the_nodes_range_comes_back_at_its_own(tmp_path):
    np.save(tmp_path / "fast.npy", original := synthesize(20, fs=2000).mv)
    assert "resampled" in run("encode", tmp_path / "fast.npy", tmp_path / "capture", "--fs", 2000).stderr
    assert np.abs(pulsetrain.decode(tmp_path / "capture").mv - original).max() < 0.03


def test_convert_says_what_it_understood(record, tmp_path):
    understood = json.loads(succeed("convert", record, tmp_path / "out.edf", "--json"))
    assert [understood[key] for key in ("fs", "samples", "channel", "unit")] == [250, 57500, "synthetic", "mV"]


def test_one_clear_line_for_each_mistake(record, tmp_path, monkeypatch):
    assert "no such file" in refused("replay", tmp_path / "missing")
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        for ports in (("--port", port, "--mqtt-port", 0), ("--port", 0, "--mqtt-port", port)):
            assert "already in use" in refused("serve", "--data-dir", tmp_path / "data", *ports)
    monkeypatch.setenv("PULSETRAIN_PHYSIONET_URL", f"http://127.0.0.1:{port}")
    assert "offline" in refused("replay", "mitdb/100")
    record.with_suffix(".dat").write_bytes(record.with_suffix(".dat").read_bytes()[:999])
    assert "short" in refused("encode", record, tmp_path / "capture")


def test_help_imports_no_kernel():
    script = "import sys, pulsetrain._cli as c\nfor w in ([], *([n] for n in c.COMMANDS)):\n c._parser(*w or [None])\n"
    script += "sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
