"""Starts the simulated board on a MicroPython build for one of the chips' instruction sets, or for this machine."""

import json
import os
import shutil
import socket
import struct
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import resample_poly

from pulsetrain_errors import InputError, PulsetrainError
from pulsetrain_recordings.recording import Recording
from pulsetrain_sim.board.machine import RESET_STATUS
from pulsetrain_sim.node.process import MICROPYTHON_PATH, interpreter

RATE_HZ = 250
ESP32_HEAP_BYTES = 111_936  # MicroPython's on a plain ESP32, once it has grown once
MAIN = ("-c", "from pulsetrain_sim.board.program import main; main()")
BARE = ("-c", "from pulsetrain_sim.board.program import install; install()")
ENVIRONMENT = {"MICROPYPATH": f":{MICROPYTHON_PATH}"}
_BUILDS = {"xtensawin": "micropython-xtensa", "rv32imc": "micropython-rv32", "x86": "micropython-i386"}
_MOST_RESETS = 2
_NTP_TO_UNIX_S = 2_208_988_800


class Run(NamedTuple):
    figures: dict[str, int]  # of the last boot, as `program.Meter` counts them
    lines: list[str]  # all that was printed
    resets: int


def command_for(architecture: str, targets: Path) -> list[str]:
    """The MicroPython that runs a bundle. `targets` is a folder with the 32-bit builds."""
    if architecture == "host":
        return interpreter("micropython")[:1]
    emulator = ["qemu-riscv32"] if architecture == "rv32imc" else []
    command = [*emulator, str(targets / _BUILDS[architecture])]
    for program in command:
        if not shutil.which(program):
            raise InputError(f"{program} is missing, so nothing here runs {architecture} code")
    return command


def resampled(recording: Recording) -> NDArray[np.float64]:
    """Its millivolts at the board's rate."""
    return np.asarray(resample_poly(np.nan_to_num(recording.mv), RATE_HZ, round(recording.fs), padtype="edge"))


def attach(folder: Path, recording: Recording) -> None:
    """Put a recording on the electrodes of the board in `folder`."""
    np.rint(1000 * resampled(recording)).astype("<i2").tofile(folder / "signal")


def run(command: list[str], folder: Path, heap_bytes: int = 4_000_000, **options: Any) -> Run:
    """Run the bundle in `folder` until one boot has lasted the option `ms`. Being `starved` ends at a reset."""
    lines: list[str] = []
    resets = 0
    while True:
        (folder / "board.json").write_text(json.dumps(options))
        words = [*command, "-X", f"heapsize={heap_bytes}", *MAIN]
        with subprocess.Popen(
            words, cwd=folder, env=os.environ | ENVIRONMENT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as board:  # its input stays open and silent, as a serial port does
            lines += [line.rstrip() for line in board.stdout or ()]
        if board.returncode != RESET_STATUS or resets == _MOST_RESETS or any("failed:" in line for line in lines):
            break
        resets += 1
        options.pop("starved", None)
    if not lines or not lines[-1].startswith("figures:"):
        raise PulsetrainError(f"the board ended with status {board.returncode}: " + "\n".join(lines[-20:]))
    return Run(json.loads(lines[-1].removeprefix("figures:")), lines, resets)


@contextmanager
def time_server() -> Iterator[str]:
    """An SNTP server on this machine, as HOST:PORT."""

    def answer() -> None:
        with suppress(OSError):
            while True:
                question, asker = listener.recvfrom(48)
                now = struct.pack("!Q", int((time.time() + _NTP_TO_UNIX_S) * 2**32) % 2**64)
                listener.sendto(b"\x24\x02" + bytes(22) + question[40:] + now + now, asker)

    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        threading.Thread(target=answer, daemon=True).start()
        yield f"127.0.0.1:{listener.getsockname()[1]}"
