"""A model of the node's battery life. Run: python -m benchmarks.battery RECORD

The flashed `main.py` runs on the simulated board against a real server, which gives the counts. The currents
and the times that they are multiplied by are from a data sheet, or assumed.
"""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import pulsetrain
from pulsetrain._flash import bundle, enrolment
from pulsetrain._flash.chips import CHIPS, pins_for
from pulsetrain_server.runner import temporary_server
from pulsetrain_sim.api_client import ApiClient
from pulsetrain_sim.board import launch, network
from pulsetrain_sim.node import budget

SLOWDOWN = 100  # of an ESP32 at 160 MHz against this machine: docs/firmware.md gives the reasoning
BATTERY_MAH = 1000
# ESP32-S2-WROOM data sheet v1.1, tables 7 and 8, in mA. It gives no figure for a busy core, so 240 MHz's stands in.
SLEEPING_MA, IDLE_MA, BUSY_MA, LISTENING_MA, SENDING_MA = 0.55, 17, 22, 63, 190
# Assumed from here on. The air's rate; the framing of MQTT, TLS, TCP and Wi-Fi; the wait for an answer; beacons.
AIR_BITS_A_SECOND, FRAMING_BYTES, ANSWER_S, BEACON_SHARE = 1e6, 150, 0.1, 0.03
JOIN_S, HANDSHAKE_S, HANDSHAKE_BYTES = 3, 2, 4000  # for each batch: scanning, WPA2 and DHCP; then TLS and MQTT
WAKE_S, TRANSFER_S = 0.001, 60e-6  # into and out of light sleep; one word over SPI
FLASH_MA, BLOCK_S, BLOCK_BYTES = 40, 0.06, 4096  # erasing and writing, with the processor waiting
WINDOW_BYTES = 4096  # of the backlog, in flight at once
SETTLED_MS, RUN_MS = 300_000, 1_440_000  # four batches after training

Rates = dict[str, float]  # the meter's figures for each second


def _busy_share(rates: Rates, slowdown: float) -> float:
    return slowdown * rates["busy_us"] / 1e6 + rates["transfers"] * TRANSFER_S


def _sending_share(rates: Rates, more_bytes: float = 0) -> float:
    return 8 * (rates["bytes"] + FRAMING_BYTES * rates["messages"] + more_bytes) / AIR_BITS_A_SECOND


def always_on_ma(rates: Rates, slowdown: float) -> float:
    listening = BEACON_SHARE + ANSWER_S * rates["messages"]
    radio = _sending_share(rates) * (SENDING_MA - IDLE_MA) + listening * (LISTENING_MA - IDLE_MA)
    return IDLE_MA + _busy_share(rates, slowdown) * (BUSY_MA - IDLE_MA) + radio


def saver_ma(rates: Rates, slowdown: float) -> float:
    connecting = rates["joins"] * (JOIN_S - network.JOIN_MS / 1000 + HANDSHAKE_S)  # beyond the simulated time
    listening = rates["radio_ms"] / 1000 + connecting + ANSWER_S * rates["bytes"] / WINDOW_BYTES
    radio = listening * LISTENING_MA + _sending_share(rates, rates["joins"] * HANDSHAKE_BYTES) * SENDING_MA
    flash = (rates["messages"] + rates["bytes"] / BLOCK_BYTES) * BLOCK_S * FLASH_MA
    return SLEEPING_MA + _busy_share(rates, slowdown) * BUSY_MA + rates["sleeps"] * WAKE_S * IDLE_MA + radio + flash


@contextmanager
def flashed(architecture: str, recording: pulsetrain.Recording, quality: float, saver: bool) -> Iterator[Path]:
    """The folder of a node with a MAX30003, enrolled with a server that lasts as long."""
    with (
        temporary_server() as server,
        launch.time_server() as clock,
        closing(ApiClient(server.url, server.token)) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        patient = client.json("POST", "/patients", {"name": "Benchmark", "quality": quality})["id"]
        board: dict[str, Any] = {"wifi_name": network.NAME, "wifi_password": network.PASSWORD, "saver": saver}
        board |= {"driver": "max30003", "pins": pins_for(CHIPS["esp32"], "max30003", ())}
        board |= {"ntp_host": clock.partition(":")[0], "ntp_port": int(clock.partition(":")[2])}
        with enrolment.from_server(client, str(patient), "", False) as node:
            bundle.write_folder(bundle.firmware(architecture) | bundle.config(node, board), Path(folder))
        launch.attach(Path(folder), recording)
        yield Path(folder)


def measure(recording: pulsetrain.Recording, quality: float) -> Rates:
    with flashed("host", recording, quality, saver=True) as folder:
        figures = launch.run(launch.command_for("host", Path()), folder, ms=RUN_MS, from_ms=SETTLED_MS).figures
    return {name: 1000 * value / figures["ms"] for name, value in figures.items()}


def main() -> None:
    recording = pulsetrain.read(sys.argv[1])
    rows = {
        name: measure(recording, quality)
        for name, quality in (("lossless", 0), ("PRDN 2", 2), ("PRDN 5", 5), ("PRDN 9", 9))
    }
    # Raw samples are never sent. Their row is the lossless one, less the encoder's time, at two bytes a sample.
    at_250 = pulsetrain.Recording(launch.resampled(recording), launch.RATE_HZ, gain=327.68)
    encoder_us = 1e6 * budget.measure(bundle.firmware("host", [budget.PROGRAM]), at_250, 1, 0, "2M")["busy_s"] / 3600
    raw = rows["lossless"] | {"bytes": 2 * launch.RATE_HZ, "busy_us": rows["lossless"]["busy_us"] - encoder_us}
    print(f"Days on {BATTERY_MAH} mAh, by a model")
    print("setting   bytes a day  messages  processor  always on  saver  saver, half as fast")
    for name, rates in ({"raw": raw} | rows).items():
        currents = always_on_ma(rates, SLOWDOWN), saver_ma(rates, SLOWDOWN), saver_ma(rates, 2 * SLOWDOWN)
        days = "".join(f"{BATTERY_MAH / 24 / current:10.1f}" for current in currents)
        daily = f"{86_400 * rates['bytes']:12,.0f}{86_400 * rates['messages']:10,.0f}"
        print(f"{name:9}{daily}{_busy_share(rates, SLOWDOWN):11.1%}{days}")


if __name__ == "__main__":
    main()
