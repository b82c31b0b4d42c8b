"""A day and a week of one patient: memory, database size and the time to open each view.

Run: python -m benchmarks.storage RECORD
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from sqlalchemy import insert

import pulsetrain
from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_server.runtime.settings import make_settings
from pulsetrain_server.store import schema
from pulsetrain_server.store.database import now_ms
from tests.server.bench import Bench

DAY_MS = 86_400_000


def peak_mb(*words: object) -> str:
    began = time.monotonic()
    process = subprocess.Popen(
        [sys.executable, "-Pm", "pulsetrain", *map(str, words)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert not status
    return f"{words[0]} of 24 h: {usage.ru_maxrss / 1024:.0f} MB, {time.monotonic() - began:.0f} s"


def main(folder: Path) -> None:
    record = pulsetrain.read(sys.argv[1])
    pulsetrain.write(
        replace(record, mv=np.resize(record.mv.astype(np.float32), round(86_400 * record.fs)), beats=None),
        folder / "day.hea",
    )
    print(peak_mb("encode", folder / "day", folder / "capture"), flush=True)
    print(peak_mb("decode", folder / "capture", folder / "day.npy"), flush=True)
    capture = pulsetrain.load_capture(folder / "capture")

    bench = Bench(make_settings(data_dir=folder))
    node = bench.call("POST", "/nodes", {"patient_id": bench.call("POST", "/patients", {"name": "Week"})["id"]})
    with bench.context.db.write() as connection:
        rows = [{"number": number, "data": each.to_bytes()} for number, each in capture.dictionaries.items()]
        connection.execute(insert(schema.dictionaries).values(stream_id=1, created_ms=0), rows)
        connection.execute(schema.streams.update().values(last_dictionary=len(rows), dictionary=len(rows)))
    start_ms = now_ms() - 7 * DAY_MS
    for day in range(7):
        for message in map(wire.unpack, capture.messages):
            if message.kind < wire.ACK:
                message.boot = day + 1
                if message.kind == wire.STATUS:
                    message.body = bodies.Status(
                        start_ms + day * DAY_MS + round(1000 * message.first / record.fs)
                    ).pack()
                bench.ingest.receive(wire.uplink_topic(node["id"]), wire.seal(bytes.fromhex(node["key"]), message))
                if message.sequence % 100 == 99:
                    bench.deliver(node["id"], [])
                    time.sleep(0.05)  # within a node's rate limit
        bench.deliver(node["id"], [])
    with bench.context.db.connection() as connection:
        connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
    print(f"database: {(folder / 'pulsetrain.db').stat().st_size / 7e6:.2f} MB a patient-day")

    middle = start_ms + 3 * DAY_MS + 7_200_000
    for name, path, query in (
        ("the week's trend", "trend", {"start_ms": start_ms, "end_ms": start_ms + 7 * DAY_MS, "step_ms": 1_800_000}),
        (
            "an hour of full disclosure",
            "signal",
            {"start_ms": middle, "end_ms": middle + 3_600_000, "resolution_ms": 60},
        ),
        ("a strip", "signal", {"start_ms": middle, "end_ms": middle + 180_000}),
    ):
        began = time.perf_counter()
        found = bench.call("GET", f"/patients/1/{path}", **query)
        covered = f"; it covers {sum(point['signal_s'] for point in found) / 3600:.1f} h" if path == "trend" else ""
        print(f"{name}: {time.perf_counter() - began:.2f} s{covered}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
