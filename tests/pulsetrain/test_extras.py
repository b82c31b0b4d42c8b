"""A plain install: what works without the extras, and what the rest says."""

import subprocess
import sys
import tomllib

import pytest

import pulsetrain
from pulsetrain._flash.esptool_program import run_esptool
from pulsetrain_errors.extras import EXTRAS
from pulsetrain_recordings.synthetic import synthesize
from pulsetrain_sim.node.process import interpreter
from pulsetrain_workbench import sources
from tests.runtimes import ROOT

# Pillow stays, since Matplotlib does not load without it.
ABSENT = ["esptool", "mpremote", "mpy_cross", "psycopg", "serial", "soundfile"]
PLAIN = f"import sys; sys.modules.update(dict.fromkeys({ABSENT})); from pulsetrain._cli import main; sys.exit(main())"


def plain(*words, cwd):
    return subprocess.run([sys.executable, "-c", PLAIN, *words], cwd=cwd, capture_output=True, text=True, timeout=300)


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ("flash", "flash --bundle node"),
        ("flash", "flash --update --bundle node"),
        ("evaluate", "evaluate ecg.edf"),
        ("postgres", "backup copy --data-dir data --database postgresql:///ecg?host=./none"),
    ],
)
def test_a_missing_extra_is_one_line_that_says_what_to_install(extra, words, tmp_path):
    done = plain(*words.split(), cwd=tmp_path)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert f'pip install ".[{extra}]"' in line


def test_an_image_needs_its_extra_and_a_signal_does_not(monkeypatch):
    monkeypatch.setitem(sys.modules, "PIL", None)
    assert sources.load("ecg").fs == 360
    with pytest.raises(pulsetrain.PulsetrainError, match=r'pip install "\.\[images\]"'):
        sources.load("ct")


@pytest.mark.parametrize("words", ["replay ecg.edf", "evaluate --quick ecg.edf", "flash --help"])
def test_the_rest_needs_no_extra(words, tmp_path):
    pulsetrain.write(synthesize(20), tmp_path / "ecg.edf")
    done = plain(*words.split(), cwd=tmp_path)
    assert done.returncode == 0, done.stderr


def test_every_extra_that_a_message_names_is_declared_and_in_all():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
    names = sorted([*EXTRAS, "micropython", "postgres"])
    assert set(names) <= declared.keys()
    assert declared["all"] == [f"pulsetrain[{','.join(names)}]"]


def test_children_take_no_module_from_the_current_folder(tmp_path, monkeypatch):
    for name in ("esptool", "platform"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit(3)")
    monkeypatch.chdir(tmp_path)
    assert run_esptool(["version"]).returncode == 0
    assert subprocess.run([*interpreter("cpython"), "platform"], capture_output=True).returncode == 0
