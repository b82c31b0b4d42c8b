"""Runs the programs in `node_firmware/programs/` on CPython or on real MicroPython."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from pulsetrain_errors import InputError
from pulsetrain_sim.node.process import MICROPYTHON_PATH
from pulsetrain_sim.node.unix_port import find_micropython

ROOT = Path(__file__).resolve().parents[1]
PROGRAMS = ROOT / "tests/node_firmware/programs"
RUNTIMES = ("cpython", "micropython")


def tool(name):
    """The path of a program, or a skip that is a failure in CI."""
    folders = [str(Path(sys.executable).parent), os.environ.get("PATH", ""), "/usr/sbin"]
    try:
        path = find_micropython() if name == "micropython" else shutil.which(name, path=os.pathsep.join(folders))
        why = f"{name} is not installed"
    except InputError as error:
        path, why = None, str(error)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(why)
    return path


def run(runtime, program, options=None, timeout=120, interpreter=None):
    """Give a program its options as JSON on stdin, and return the JSON on its last line."""
    interpreter = interpreter or (sys.executable if runtime == "cpython" else tool("micropython"))
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [interpreter, *(["-X", "heapsize=16M"] * (runtime != "cpython")), str(PROGRAMS / program)],
            cwd=folder,
            input=json.dumps(options) + "\n",
            env={**os.environ, "MICROPYPATH": MICROPYTHON_PATH},
            capture_output=True,
            text=True,
            timeout=timeout,
        )
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout.splitlines()[-1])
