"""The CPU time of the ward's and the alarm bar's queries, and of noting an episode, on a large SQLite server.

python -m benchmarks.ward [--patients 10000]

Each patient has 30 notices. One patient in five has three of them open, and one in ten has one that goes on.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path

from sqlalchemy import insert

from pulsetrain_firmware.protocol import wire
from pulsetrain_reconstructor.rhythm.episodes import Episode
from pulsetrain_server.runtime.settings import make_settings
from pulsetrain_server.service import notices, ward
from pulsetrain_server.service.context import Context, open_context
from pulsetrain_server.store import schema
from pulsetrain_server.store.database import now_ms
from pulsetrain_server.worker.batch import Batch
from pulsetrain_server.worker.notices import note_episode, note_signal

REPEATS = 10
WINDOW = {"prd": 5.0, "prdn": 8.0, "exact": False, "flagged": False, "bound_uv": 100}


def fill(context: Context, patients: int) -> None:
    now, numbers = now_ms(), range(1, patients + 1)
    vitals = {"boot_id": 0, "lead": "II", "gap": None, "window": WINDOW, "rate": 72.0, "training": False}
    settings = {"quality": 90, "low_bpm": 40, "high_bpm": 150, "created_ms": now}
    live = {"number": 1, "started_ms": now, "seen_ms": now + 600_000, "vitals": vitals}
    with context.db.write() as connection:
        for table, row in (
            (schema.patients, lambda n: {"name": f"Patient {n}", **settings}),
            (schema.nodes, lambda n: {"name": f"n{n}", "label": "", "created_ms": now}),
            (schema.streams, lambda n: {"patient_id": n, "node_id": n, **live}),
        ):
            connection.execute(insert(table), [row(number) for number in numbers])
        for age in range(30):
            at = dict.fromkeys(("start_ms", "end_ms", "raised_ms", "sounded_ms"), now - age * 3_600_000)
            rows = [
                {"patient_id": n, "stream_id": n, "kind": "vt", "value": 150, "priority": 1 + n // 10 % 3, **at}
                | {"acknowledged_ms": None if n % 5 == 0 and age < 3 else now}
                | {"holding": 2 if n % 10 == 1 and not age else None}
                for n in numbers
            ]
            connection.execute(insert(schema.notices), rows)


def report(name: str, task: Callable[[], object]) -> None:
    task()
    began = time.process_time()
    for _ in range(REPEATS):
        task()
    print(f"{name}: {1000 * (time.process_time() - began) / REPEATS:.2f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=10_000)
    with tempfile.TemporaryDirectory() as folder:
        context = open_context(make_settings(data_dir=Path(folder)))
        fill(context, parser.parse_args().patients)
        for whose, allowed in (("an admin", None), ("a clinician with 30 patients", range(1, 31))):
            report(f"alarm bar, {whose}", partial(notices.summarise, context, allowed))
            report(f"ward, {whose}", partial(ward.search, context, allowed, with_ended=False))
            report(
                f"notices, {whose}", partial(notices.search, context, allowed, limit=50, active=True, technical=False)
            )
        with context.db.write() as connection:
            batch, samples = Batch(connection, [2]), count(7500, 7500)
            stream = batch.active[2]
            boot = batch.boot(stream, wire.Message(wire.SIGNAL, 1, 1, 1), wire.SignalFormat(250_000, 200_000, 0, 12), 1)

            def message(in_af: bool) -> None:
                stop = next(samples)
                if in_af:
                    note_episode(connection, stream, boot, Episode("af", 0, stop, stop / 250, lasting=True))
                note_signal(connection, stream, boot, stop, True)

            report("a message with no alarm", lambda: message(False))
            report("a message while an alarm goes on", lambda: message(True))
        context.db.close()


if __name__ == "__main__":
    main()
