"""The time to report on and review a 14-day study.

Run: python -m benchmarks.review RECORD [REPORT.html]
The record's first 15 minutes go through the node and the worker. What that stores is then copied to fill 14 days.
"""

import sys
import tempfile
import time
from pathlib import Path

from sqlalchemy import delete, insert, select

import pulsetrain
from pulsetrain_firmware.protocol import wire
from pulsetrain_reconstructor.rhythm.episodes import DEFAULT_LIMITS
from pulsetrain_server.runtime.settings import make_settings
from pulsetrain_server.store import rhythm, schema
from pulsetrain_sim.node.accelerate import accelerate
from tests.server.bench import Bench

PART_S, DAYS, PRESSES = 900, 14, 30
COPIES = DAYS * 86_400 // PART_S


def moved(data: bytes, samples: int) -> bytes:
    message = wire.unpack(data)
    message.first += samples
    return wire.pack(message)


def fill(bench: Bench, fs: int) -> None:
    part, block = PART_S * fs, 180 * fs
    with bench.context.db.write() as connection:
        beats = rhythm.read(connection, 1, fs, 0, part, DEFAULT_LIMITS).beats
        connection.execute(delete(schema.beat_blocks))
        for first in range(0, part, block):
            data = rhythm.pack(beats[beats["sample"] // block == first // block], first)
            connection.execute(insert(schema.beat_blocks).values(boot_id=1, first=first, data=data))
        for table, shifts in (
            (schema.beat_blocks, {"first": part}),
            (schema.episodes, {"first": part, "stop": part}),
            (schema.window_blocks, {"number": PART_S // 300}),
            (schema.messages, {"first": part}),
        ):
            rows = [row._asdict() for row in connection.execute(select(table))]
            for copy in range(1, COPIES):
                copies = [row | {name: row[name] + copy * by for name, by in shifts.items()} for row in rows]
                if table is schema.messages:
                    copies = [row | {"data": moved(row["data"], copy * part)} for row in copies if row["count"]]
                connection.execute(insert(table), copies)
        whole = COPIES * part
        connection.execute(schema.tracks.update().values(stop=whole, beats=None, analysis=None))
        end_ms = schema.boots.c.start_ms + 1000 * COPIES * PART_S
        connection.execute(schema.boots.update().values(samples=whole, end_ms=end_ms))
        pressed = [{"boot_id": 1, "sample": (whole // PRESSES) * number + 9999} for number in range(PRESSES)]
        connection.execute(insert(schema.symptoms), pressed)


def main(folder: Path) -> None:
    accelerate()
    bench, record = Bench(make_settings(data_dir=folder)), pulsetrain.read(sys.argv[1], minutes=PART_S / 60)
    wearer = bench.admit(record, age_ms=DAYS * 86_400_000).play()
    fill(bench, round(record.fs))

    def timed(name: str, method: str, path: str, body: object = None, **query: object):
        began, cpu = time.perf_counter(), time.process_time()
        response = bench.admin.request(method, f"/patients/1/{path}", json=body, params=query).raise_for_status()
        seconds = f"{time.perf_counter() - began:.2f} s, {time.process_time() - cpu:.2f} s of CPU"
        print(f"{name}: {seconds}, {len(response.content) / 1000:,.0f} kB", flush=True)
        return response

    middle = wearer.start_ms + 7 * 86_400_000
    for stage in ("automatic", "with the largest V group relabelled N"):
        page = timed("episodes", "GET", "episodes").json()
        print(f"  {stage}: {sum(page['summary']['beats'].values()):,} beats, {page['total']:,} episodes")
        report = timed("report", "GET", "report").text
        print(" ", report.count("<figure>"), "strips,", report.count('class="trace" d="M'), "with a trace")
        largest = timed("groups", "GET", "groups").json()["items"][0]
        timed("next episode", "GET", "episodes/neighbour", ms=middle)
        timed("a strip", "GET", "signal", start_ms=middle, end_ms=middle + 15_000)
        if stage == "automatic":
            for path in sys.argv[2:]:
                Path(path).write_text(report, encoding="utf-8")
            body = {"group": largest["group"], "found": largest["label"], "label": "N"}
            timed(f"relabelling {largest['beats']:,} beats", "POST", "corrections/group", body)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
