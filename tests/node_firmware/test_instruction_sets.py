"""The files that `flash` writes, executed as Xtensa and RISC-V code, give the bytes that CPython gives."""

import json
import os
import re
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import pulsetrain
from pulsetrain._flash import bundle
from pulsetrain_firmware import selftest
from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_recordings.recording import Gap
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_sim.board.launch import command_for
from pulsetrain_sim.capture import Capture
from pulsetrain_sim.node import offline
from pulsetrain_sim.node.feeding import signal_format, stretches
from tests.commands import succeed
from tests.runtimes import PROGRAMS, ROOT, tool

CHIPS = {"esp32": "xtensawin", "esp32c3": "rv32imc"}
EVENTS = [Event("ectopic", 0), Event("pause", 135, 4), Event("noise", 150, 10), Event("lead_off", 172, 3)]


class Scribe(offline.Session):
    """Writes down all that is done to its node."""

    def __init__(self, recording):
        super().__init__(Capture(signal_format(recording), len(recording.mv)), 90)
        self.script = []

    def do(self, action, *arguments):
        self.script.append([action, arguments[0].tobytes().hex()] if action == "feed" else [action, *arguments])
        getattr(self.node, action)(*arguments)
        self.answer()

    def _send(self, message):
        if message.kind != wire.ACK:
            self.script.append(["receive", wire.seal(bytes(32), message).hex()])
        super()._send(message)


@cache
def script_of(source):
    recording = synthesize(210, EVENTS, fs=250) if source is None else pulsetrain.read(source).head(360 * 210)
    second, mv = round(recording.fs), recording.mv.copy()
    stalls = [Gap(at * second + 9, 150 if at == 166 else 6, "sampler overrun") for at in range(100, 200, 6)]
    for first, count, _ in stalls:
        mv[first : first + count] = np.nan
    scribe = Scribe(recording := replace(recording, mv=mv, gaps=(*recording.gaps, *stalls)))
    commands = {
        163: (wire.REFINE, bodies.pack_refine(140 * second, 10 * second, 30)),
        164: (wire.REFINE, bodies.pack_refine(90 * second, 20 * second, wire.LOSSLESS)),
        180: (wire.WATCH, bodies.pack_number(8)),
        183: (wire.SETTINGS, bodies.Settings(1, paper=bytes([4, 1, 2])).pack()),
        203: (wire.SETTINGS, bodies.Settings(1, wire.LOSSLESS).pack()),
    }
    for count, samples, cause in stretches(recording, second // 4):
        scribe.do(*(("gap", count, cause) if samples is None else ("feed", samples, 0, count)))
        if command := commands.pop(scribe.node.position // second, None):
            scribe.command(*command)
    scribe.do("flush")
    return vars(signal_format(recording)).values(), scribe.script


def play(command, folder, source, log_bytes, kernels=(), **environment):
    signal, script = script_of(source)
    lines = [{"signal": list(signal), "log_bytes": log_bytes, "kernels": list(kernels)}, *script]
    (folder / "script").write_text("".join(json.dumps(line) + "\n" for line in lines))
    return execute(command, folder, "import session; session.main()", **environment)


def execute(command, folder, code, **environment):
    place = {"cwd": folder, "env": os.environ | {"MICROPYPATH": ""} | environment}
    done = subprocess.run([*command, "-c", code], capture_output=True, text=True, **place)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)


@cache
def on_cpython(source, log_bytes):
    with tempfile.TemporaryDirectory() as folder:
        return play(
            [sys.executable],
            Path(folder),
            source,
            log_bytes,
            PYTHONPATH=os.pathsep.join([str(PROGRAMS), str(ROOT / "node_firmware")]),
        )


@pytest.fixture(params=CHIPS)
def chip(request, targets, tmp_path):
    """The command that runs a chip's code. `flash` has put its files in `tmp_path`."""
    architecture = CHIPS[request.param]
    if architecture == "rv32imc":
        tool("qemu-riscv32")
    (tmp_path / bundle.CONFIG).touch()
    succeed("flash", "--update", "--bundle", tmp_path, "--chip", request.param)
    (tmp_path / "session.mpy").write_bytes(bundle.firmware(architecture, [PROGRAMS / "session.py"])["session.mpy"])
    return command_for(architecture, targets)


@pytest.mark.parametrize(("record", "log_bytes"), [(None, 1_500_000), ("mitdb/208", 32_000)])
def test_a_whole_session_gives_the_same_bytes(chip, record, log_bytes, tmp_path, request):
    source = record and request.getfixturevalue("data") / record
    kernels = re.findall(r"@micropython\.viper\ndef (\w+)", "\n".join(bundle.linker().joined().values()))
    found = play(chip, tmp_path, source, log_bytes, kernels)
    assert len(kernels) > 25
    assert found == on_cpython(source, log_bytes)  # where no kernel is unreached

    messages = [wire.unseal(bytes(32), bytes.fromhex(payload)) for payload in found["sent"]]
    assert {message.kind for message in messages} == {wire.SIGNAL, wire.REFINED, wire.GONE, wire.GAP, wire.FRAMES}
    assert {(message.dictionary, message.quality) for message in messages} >= {(1, 90), (1, 30), (1, wire.LOSSLESS)}
    assert any(message.holes for message in messages)
    assert (found["dropped"] > 0) == (record is not None)


def test_the_self_test_gives_the_hosts_checksum(chip, tmp_path):
    code = "import json; from pulsetrain_firmware.selftest import measure; print(json.dumps(measure()))"
    assert execute(chip, tmp_path, code)["checksum"] == selftest.checksum()
