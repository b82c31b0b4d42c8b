"""The firmware's memory and speed at 250 Hz. Run: python -m benchmarks.firmware RECORD TARGETS

TARGETS is a folder with 32-bit MicroPython builds, as docs/firmware.md describes.
"""

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

import pulsetrain
from benchmarks.battery import SLOWDOWN, flashed
from pulsetrain._flash import bundle
from pulsetrain_sim.board import launch
from pulsetrain_sim.node import budget, offline


def whole_wearable(recording: pulsetrain.Recording, targets: Path) -> None:
    def run(quality: float, saver: bool, **options: object) -> dict[str, int]:
        with flashed("x86", recording, quality, saver) as folder:
            return launch.run(launch.command_for("x86", targets), folder, 4_000_000, ms=900_000, **options).figures

    for architecture in ("xtensawin", "rv32imc"):
        size = budget.machine_code_bytes(bundle.firmware(architecture)["pulsetrain_firmware/core.mpy"])
        print(f"machine code, {architecture}: {size:,} bytes")
    print(f"held on 32 bits: {run(9, False, weigh=True)['held']:,} bytes")
    for quality in (9, 0):
        held = run(quality, True, weigh=True, out_of_range=[250_000, 550_000])["held"]
        print(f"  at quality {quality}, with the saver and an outage: {held:,}")
    for quality, saver in ((9, False), (9, True), (0, False)):
        figures = run(quality, saver, from_ms=300_000)
        garbage = 1000 * figures["garbage"] // figures["ms"]
        print(f"garbage at quality {quality}{', saver' * saver}: {garbage} bytes a second")


def encoder(recording: pulsetrain.Recording) -> None:
    measure = partial(budget.measure, bundle.firmware("host", [budget.PROGRAM]), recording)
    began = time.perf_counter()
    offline.encode(recording.head(250 * 300))
    plain_speed = 300 / (time.perf_counter() - began)
    day = measure(24, heap="200K")
    speed = 86_400 / day["busy_s"]
    print(f"24 h on 64 bits: {day['heap'][0]:,} bytes held after 1 h, {day['heap'][-1]:,} after 24 h")
    print(f"encoding: {speed:,.0f}× real time, {speed / plain_speed:.0f}× the same files on CPython")
    print(f"longest step: {day['longest_step_us'] * SLOWDOWN / 1000:.0f} ms at {SLOWDOWN}× slower")
    print(f"8 h offline: {measure(8, online=False)['flash_bytes']:,} bytes of flash")


def main() -> None:
    recording = pulsetrain.read(sys.argv[1])
    whole_wearable(recording, Path(sys.argv[2]).absolute())
    encoder(pulsetrain.Recording(np.round(launch.resampled(recording) * 200) / 200, launch.RATE_HZ, gain=200, bits=11))


if __name__ == "__main__":
    main()
