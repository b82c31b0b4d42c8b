"""A wheel that is installed outside the checkout, has nothing compiled yet, and is used among a user's own files."""

import json
import os
import re
import shutil
import site
import subprocess
import sys
import zipfile

import httpx
import psutil
import pytest

import pulsetrain
from pulsetrain_recordings.synthetic import synthesize
from tests.commands import eventually, running
from tests.runtimes import ROOT, tool

# Our folders' names, and modules that our child processes import.
USERS_MODULES = (
    *("analyzer", "errors", "node_firmware", "reconstructor", "recordings", "server", "sim", "workbench"),
    *("json", "multiprocessing", "numpy", "ssl", "subprocess"),
)

USERS_SCRIPT = """
from typing import assert_type

import numpy as np
from matplotlib.axes import Axes

import pulsetrain
from pulsetrain import workbench

ecg = assert_type(pulsetrain.read("100.edf", minutes=10), pulsetrain.Recording)
capture = assert_type(pulsetrain.encode(ecg, quality="lossless"), pulsetrain.Capture)
rebuilt = pulsetrain.decode(pulsetrain.load_capture("100.capture"))
assert_type(rebuilt.windows[0].flagged, bool)
assert_type(pulsetrain.score(ecg, capture).cr, float | None)
assert_type(pulsetrain.rhythm(capture).summary.af_burden_percent, float | None)
assert_type(pulsetrain.plot(ecg, rebuilt), Axes)
assert_type(pulsetrain.omp(np.eye(4), np.ones(4), 2).dtype, np.dtype[np.float64])
assert_type(workbench.solve(np.eye(4), np.ones(4), {"tv1": 1}).converged, bool)
error: ValueError = pulsetrain.InputError("no")

pulsetrain.encode(ecg.mv)  # arg-type
pulsetrain.encode(ecg, quality="best")  # arg-type
pulsetrain.momp("psi1", ecg.mv, 8).atom  # attr-defined
pulsetrain.reed("100.edf")  # attr-defined
ecg.fs + "Hz"  # operator
capture.save()  # call-arg
workbench.analyze(ecg.mv, "omp", share="half")  # arg-type
"""


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    ignore = shutil.ignore_patterns(".*", "__pycache__", "node_modules")
    source = shutil.copytree(ROOT, folder / "source", ignore=ignore)
    pip("wheel", "--no-deps", "--wheel-dir", folder, source)
    shutil.rmtree(source)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def programs(wheel):
    """The `bin` of a venv that holds the wheel."""
    venv = wheel.with_name("env")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    pip("--python", venv / "bin/python", "install", "--no-deps", "--ignore-installed", wheel)
    # The dependencies are borrowed. A folder named in a .pth file has its own .pth files, and so the checkout, ignored.
    (next((venv / "lib").iterdir()) / "site-packages/borrowed.pth").write_text(site.getsitepackages()[0])
    return venv / "bin"


@pytest.fixture
def place(tmp_path):
    """How to run a command in a user's folder. None of the modules there may run, even in a child that then fails."""
    (folder := tmp_path / "study").mkdir()
    (scratch := tmp_path / "tmp").mkdir()
    for name in USERS_MODULES:
        (folder / f"{name}.py").write_text(f"open({str(tmp_path / f'{name}.ran')!r}, 'w').close()")
    pulsetrain.write(synthesize(20), folder / "ecg.edf")
    yield {"cwd": folder, "env": environment() | {"TMPDIR": str(scratch)}}
    assert not list(tmp_path.glob("*.ran"))
    assert not list(scratch.iterdir())


def environment():
    return {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "PYTHONSAFEPATH")}


def pip(*words):
    command = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", *words]
    subprocess.run(command, check=True, env=environment())


def test_every_top_level_name_is_the_projects_and_every_package_is_typed(wheel):
    with zipfile.ZipFile(wheel) as archive:
        files = archive.namelist()
    names = {file.partition("/")[0] for file in files}
    assert [name for name in names if "pulsetrain" not in name] == []
    packages = {name for name in names if not name.endswith(".dist-info")}
    assert packages == {"pulsetrain", *(path.name for path in ROOT.glob("[a-z]*/pulsetrain_*"))}
    assert {f"{package}/py.typed" for package in packages} <= set(files)


def test_a_users_type_checker_sees_real_types_and_finds_wrong_uses(programs, tmp_path):
    (tmp_path / "study.py").write_text(USERS_SCRIPT)
    command = [sys.executable, "-m", "mypy", "--strict", "--config-file=", "--python-executable", programs / "python"]
    done = subprocess.run([*command, "study.py"], cwd=tmp_path, env=environment(), capture_output=True, text=True)
    found = re.findall(r"^(\S+): error: .*\[([a-z-]+)\]$", done.stdout, re.MULTILINE)
    lines = enumerate(USERS_SCRIPT.splitlines(), 1)
    planted = [(f"study.py:{number}", line.partition("# ")[2]) for number, line in lines if "# " in line]
    assert found == planted, done.stdout + done.stderr


def test_the_demo_runs_and_leaves_nothing_behind(programs, place):
    with running("demo", "--no-browser", command=[programs / "pulsetrain"], **place) as (process, (link,)):
        address, _, secret = link.partition("/#/link/")
        with httpx.Client(base_url=address, trust_env=False, timeout=60) as browser:
            assert browser.get("/static/pages/ward.js").status_code == 200
            browser.post("/api/v1/session/link", json={"secret": secret}).raise_for_status()

            def compressed():
                ward = browser.get("/api/v1/patients").json()["items"]
                return (
                    all(patient["dictionary"] and patient["window"] and patient["window"]["prdn"] for patient in ward)
                    and ward
                )

            ward = eventually(compressed, 180)
        assert sorted(patient["synthetic"] for patient in ward) == [False, True, True, True, True]
        children = psutil.Process(process.pid).children(recursive=True)
    assert not psutil.wait_procs(children, timeout=5)[1]


def figures(programs, place, *words):
    done = subprocess.run([programs / "pulsetrain", *words, "--json"], capture_output=True, text=True, **place)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_replay_runs_on_micropython(programs, place):
    place["env"]["PULSETRAIN_MICROPYTHON"] = tool("micropython")
    assert figures(programs, place, "replay", "ecg.edf", "--runtime", "micropython")["samples_lost"] == 0


def test_an_evaluation_runs_in_its_pool_of_processes(programs, place):
    assert len(figures(programs, place, "evaluate", "--quick", "ecg.edf")["records"]) == 1
