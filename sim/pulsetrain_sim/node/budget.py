"""What the firmware costs in time, heap and flash, on real MicroPython from compiled files."""

import io
import json
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from pulsetrain_errors import PulsetrainError
from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_reconstructor.dictionary import Dictionary
from pulsetrain_recordings.recording import Recording
from pulsetrain_sim.node import offline
from pulsetrain_sim.node.feeding import signal_format
from pulsetrain_sim.node.process import interpreter

_STRING, _BYTES, _TUPLE = 5, 6, 10  # kinds of constant in a .mpy file
PROGRAM = Path(__file__).with_name("budget_program.py")


def measure(
    files: dict[str, bytes],
    recording: Recording,
    hours: float,
    quality: int = wire.DEFAULT_QUALITY,
    heap: str = "96K",
    **changes: Any,
) -> dict[str, Any]:
    """`files` are a bundle's, built for this machine with PROGRAM. The node starts with a trained dictionary."""
    signal, settings = signal_format(recording), bodies.Settings(1, quality).pack()
    dictionary = offline.encode(recording.head(signal.samples_in(140_000))).dictionaries[1]
    assert isinstance(dictionary, Dictionary)
    options = {"signal": [signal.rate_mhz, signal.gain_milli, signal.zero, signal.bits], "online": True}
    options |= {"samples": round(hours * 3600 * recording.fs), **changes}
    counts = recording.counts(0, len(recording.mv)).astype(np.int32) + wire.SAMPLE_BIAS
    files = files | {
        "saved": bytes([len(settings)]) + settings + dictionary.for_node(),
        "samples": counts.astype("<u2").tobytes(),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_bytes(content)
        command = [
            interpreter("micropython")[0],
            "-X",
            f"heapsize={heap}",
            "-c",
            "import budget_program as p; p.main()",
        ]
        place: dict[str, Any] = {"cwd": folder, "env": os.environ | {"MICROPYPATH": ":.frozen"}}
        done = subprocess.run(command, input=json.dumps(options) + "\n", capture_output=True, text=True, **place)
    if done.returncode:
        raise PulsetrainError(f"the firmware failed: {(done.stdout + done.stderr).strip()}")
    return dict(json.loads(done.stdout))


def machine_code_bytes(compiled: bytes) -> int:
    """How much of a version 6 .mpy file is viper's machine code, which an ESP32 keeps in ESP-IDF's heap."""
    stream = io.BytesIO(compiled[4:])

    def number() -> int:
        value = 0
        while (byte := stream.read(1)[0]) & 128:
            value = value << 7 | byte & 127
        return value << 7 | byte

    def skip_constant() -> None:
        kind = stream.read(1)[0]
        if kind == _TUPLE:
            for _ in range(number()):
                skip_constant()
        elif kind >= _STRING:
            stream.read(number() + (kind in (_STRING, _BYTES)))

    def code() -> int:
        head = number()
        size = len(stream.read(head >> 3))
        if head & 3:
            number()  # viper's flags
        return size * bool(head & 3) + sum(code() for _ in range(number() if head & 4 else 0))

    names, constants = number(), number()
    for _ in range(names):
        head = number()
        stream.read(0 if head & 1 else (head >> 1) + 1)
    for _ in range(constants):
        skip_constant()
    total = code()
    if stream.read():
        raise PulsetrainError("the compiled file is not laid out as MicroPython 1.28's are")
    return total
