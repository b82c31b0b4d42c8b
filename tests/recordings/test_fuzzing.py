"""In a process of its own, since the fuzzer caps its memory."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux holds a process to a cap on its address space")
def test_damaged_files_end_in_a_result_or_an_input_error():
    command = [sys.executable, "-m", "tests.recordings.fuzzing", "40", "0"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
