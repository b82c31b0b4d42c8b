"""Runs a simulated node as a child process, feeds it a recording, and keeps what it sent and heard."""

import json
import os
import struct
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

import pulsetrain_firmware
import pulsetrain_sim
from pulsetrain_errors import PulsetrainError
from pulsetrain_firmware.protocol import wire
from pulsetrain_recordings.recording import Recording
from pulsetrain_sim.api_client import Enrolment
from pulsetrain_sim.node.feeding import lead_of, signal_format, stretches
from pulsetrain_sim.node.program import PRESS, RECORD, SAMPLES
from pulsetrain_sim.node.unix_port import find_micropython

# Where MicroPython finds the firmware and the simulator: one folder when installed, two in a checkout.
MICROPYTHON_PATH = ":".join(
    [".frozen", *(str(Path(each.__path__[0]).parent) for each in (pulsetrain_firmware, pulsetrain_sim))]
)
CONNECT_S = 20
SILENCE_S = 180  # a first answer may wait for the server's kernels to compile


@dataclass(frozen=True)
class Playing:
    """How a node plays its recording."""

    runtime: str = "cpython"
    speed: float = 0.0  # times real time; 0 is as fast as it can
    paced: bool = False  # wait for the server's answers before the next samples, so that runs repeat
    head_start_s: float = 0.0  # this much was recorded before now, and is played at once
    age_s: float = 0.0  # the recording is dated this much earlier still
    loop: bool = False
    flash: bool = False  # write each message to the flash log first, so that it survives a kill
    accelerate: bool = False  # compile the firmware's kernels with numba (CPython only)
    resend_ms: int = 15_000
    presses_s: tuple[float, ...] = ()  # when in the recording the wearer presses the button, in every loop


class Boot(NamedTuple):
    stream: int
    number: int
    offset: int  # the sample of the recording that is the boot's sample 0


def interpreter(runtime: str) -> list[str]:
    """The command that runs a module of this package on a runtime."""
    if runtime == "cpython":
        return [sys.executable, "-P", "-u", "-m"]
    return [find_micropython(), "-X", "heapsize=16M", "-m"]


class NodeProcess:
    """`folder` is the node's flash: a new process in the same folder is the same node after a power cut."""

    def __init__(
        self,
        enrolment: Enrolment,
        recording: Recording,
        folder: Path,
        playing: Playing,
        on_message: Callable[[bytes], None] = lambda message: None,
    ) -> None:
        self.messages: list[bytes] = []  # both directions, in order and without tags; none if it loops
        self.boots: list[Boot] = []
        self.played = 0
        self.connected = False
        self._link_error = ""
        self._finished = False
        self._loop = playing.loop
        # In real time, a longer feed would hold up the live trace as no front end does.
        self._feeds_a_second = 20 if playing.speed == 1 and not playing.paced else 4
        self._presses_s = playing.presses_s
        self._on_message = on_message
        self._broker = f"{enrolment.host}:{enrolment.port}"
        self._connected_at = self._moved_at = time.monotonic()
        config = _config(enrolment, recording, playing)
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._errors = folder / "errors.txt"
        with self._errors.open("wb") as errors:
            self._process = subprocess.Popen(
                [*interpreter(playing.runtime), "pulsetrain_sim.node.program"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                cwd=folder,
                env=os.environ | {"MICROPYPATH": MICROPYTHON_PATH},
                start_new_session=True,  # Ctrl-C is for the parent, which then ends this
            )
        self._feeder = threading.Thread(target=self._feed, args=(self._process.stdin, config, recording), daemon=True)
        self._listener = threading.Thread(target=self._listen, args=(self._process.stdout,), daemon=True)
        self._feeder.start()
        self._listener.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def kill(self) -> None:
        """Cut the node's power."""
        self._process.kill()
        self._process.wait()
        self._feeder.join()
        self._listener.join()

    def check(self) -> None:
        """Raise if the node's process has ended before its recording did."""
        if self._listener.is_alive() or self._finished:
            return
        lines = self._errors.read_text(errors="replace").strip().splitlines()
        reason = lines[-1] if lines else f"exit status {self._process.wait()}"
        raise PulsetrainError(f"the simulated node stopped: {reason}")

    def wait(self, progress: Callable[[int], object] = lambda played: None) -> None:
        """Return once the server has acknowledged the whole recording."""
        while self._listener.is_alive():
            self._listener.join(0.2)
            progress(self.played)
            now = time.monotonic()
            if self._link_error and now - self._connected_at > CONNECT_S:
                raise PulsetrainError(f"cannot reach the broker at {self._broker}: {self._link_error}")
            if now - self._moved_at > SILENCE_S:
                raise PulsetrainError(f"the server has not answered the node for {SILENCE_S} s")
        self.check()

    def _feed(self, pipe: IO[bytes], config: dict[str, Any], recording: Recording) -> None:
        with suppress(OSError), pipe:
            pipe.write(json.dumps(config).encode() + b"\n")
            while True:
                played, presses = 0, sorted(self._presses_s, reverse=True)
                for count, samples, cause in stretches(recording, round(recording.fs / self._feeds_a_second)):
                    pipe.write(struct.pack(RECORD, cause if samples is None else SAMPLES, count))
                    pipe.write(b"" if samples is None else samples.tobytes())
                    played += count
                    while presses and presses[-1] * recording.fs <= played:
                        presses.pop()
                        pipe.write(struct.pack(RECORD, PRESS, 0))
                if not self._loop:
                    return

    def _listen(self, pipe: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                if line.endswith(b"\n"):  # a kill may cut the last one short
                    self._hear(*line.decode(errors="replace").split())

    def _hear(self, event: str = "", *words: str) -> None:
        now = time.monotonic()
        if event in ("up", "down"):
            message = bytes.fromhex(words[0])[: -wire.TAG_BYTES]
            if not self._loop:
                self.messages.append(message)
            self._moved_at = now
            self._on_message(message)
        elif event == "boot":
            self.boots.append(Boot(*map(int, words)))
            self._connected_at = now
        elif event == "alive":
            if int(words[0]) > self.played:
                self.played, self._moved_at = int(words[0]), now
            self.connected, self._link_error = words[1] == "1", " ".join(words[2:])
            if self.connected:
                self._connected_at = now
        elif event == "done":
            self.played, self._finished = int(words[0]), True


def _config(enrolment: Enrolment, recording: Recording, playing: Playing) -> dict[str, Any]:
    signal = signal_format(recording)
    origin_s = time.time() - playing.head_start_s
    return {
        **asdict(enrolment),
        **asdict(playing),
        "key": enrolment.key.hex(),
        "signal": [signal.rate_mhz, signal.gain_milli, signal.zero, signal.bits],
        "lead": lead_of(recording),
        "origin_ms": round(1000 * origin_s),
        "start_ms": round(1000 * (origin_s - playing.age_s)),
    }
