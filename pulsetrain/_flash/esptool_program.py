"""Runs esptool. It is under the GPL, so it stays in a process of its own and is never imported."""

import subprocess
import sys


def run_esptool(words: list[str]) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-P", "-m", "esptool", *words]
    return subprocess.run(command, capture_output=True, text=True, errors="replace")
