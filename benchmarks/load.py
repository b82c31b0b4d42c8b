"""Real-time patients on one `pulsetrain serve`, over MQTT on loopback, for a bounded time.

Run: python -m benchmarks.load RECORD... --patients 2000 --minutes 10
"""

import argparse
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import psutil
from sqlalchemy import func, insert, select, update

import pulsetrain
from benchmarks.fleet import Fleet, Member
from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_server.runtime.settings import make_settings
from pulsetrain_server.service import nodes, patients
from pulsetrain_server.service.context import Context, open_context
from pulsetrain_server.store import queues, schema
from pulsetrain_sim.capture import Capture
from pulsetrain_sim.faults.services import free_port, listening, wait_until

NEWCOMERS = 200


def admit(context: Context, capture: Capture | None) -> Member:
    """With a capture, the patient is already trained: they have its dictionaries."""
    patient = patients.add(context, name="Load")
    member = Member(nodes.enrol(context, "", patient))
    if capture:
        with context.db.write() as connection:
            theirs = update(schema.streams).filter_by(patient_id=patient).returning(schema.streams.c.id)
            stream = connection.scalar(theirs.values(dictionary=1, last_dictionary=len(capture.dictionaries)))
            rows = [{"number": number, "data": each.to_bytes()} for number, each in capture.dictionaries.items()]
            connection.execute(insert(schema.dictionaries).values(stream_id=stream, created_ms=0), rows)
    return member


def timetable(members: list[Member], captures: list[Capture], seconds: float) -> list[tuple[float, int, wire.Message]]:
    """When each message is due. Patients are spread evenly over the message interval."""
    entries = []
    signals = [
        [m for m in map(wire.unpack, each.messages) if m.kind == wire.SIGNAL and m.dictionary] for each in captures
    ]
    for index in range(len(members)):
        signal, messages = captures[index % len(captures)].signal, signals[index % len(captures)]
        fs, delay = signal.rate_mhz / 1000, bodies.DEFAULT_INTERVAL_S * index / len(members)
        origin = messages[0].first + messages[0].count
        for minutes in range(0, round(seconds / 60), 5):
            sample = origin + round(60 * minutes * fs)
            status = bodies.Status(round(1000 * (time.time() + delay + 60 * minutes)), 3900).pack()
            entries.append(
                (delay + 60 * minutes, index, wire.Message(wire.STATUS, 0, 1, minutes, status, sample, signal=signal))
            )
        entries += [(delay + (m.first + m.count - origin) / fs, index, m) for m in messages]
    return sorted((entry for entry in entries if entry[0] < seconds), key=lambda entry: entry[:2])


def percentile(metrics: str, share: float) -> str:
    buckets = [
        (bound, float(count)) for bound, count in re.findall(r'viewable_seconds_bucket\{le="(.*?)"\} (\S+)', metrics)
    ]
    return next(bound for bound, count in buckets if count >= share * buckets[-1][1])


def hold(
    context: Context,
    fleet: Fleet,
    members: list[Member],
    captures: list[Capture],
    seconds: float,
    server: psutil.Process,
) -> None:
    entries, everyone = timetable(members, captures, seconds), [server, *server.children(recursive=True)]
    began, peak, measured_at = time.monotonic(), 0, 0.0
    cpu_before = sum(sum(process.cpu_times()[:2]) for process in everyone)
    for due, index, message in entries:
        while time.monotonic() < began + due:
            time.sleep(0.01)
            fleet.poll(0)
        fleet.send(members[index], message)
        if due > measured_at + 2:
            measured_at, peak = due, max(peak, sum(process.memory_info().rss for process in everyone))
    cores = (sum(sum(process.cpu_times()[:2]) for process in everyone) - cpu_before) / seconds

    def drained() -> bool:
        with context.db.read() as connection:
            return not fleet.waiting and not queues.backlog(connection)["inbox"]

    fleet.run_until(drained)
    with context.db.read() as connection:
        stored, trainings = (
            connection.scalar(select(func.sum(schema.messages.c.count))),
            queues.backlog(connection)["trainings"],
        )
    sent = sum(message.count for _, _, message in entries)
    print(f"{len(members):,} patients for {seconds / 60:g} min: {len(entries):,} messages, {fleet.resends} sent again")
    print(f"samples sent {sent:,}, rebuilt and scored {stored:,}; reviews of a dictionary still queued: {trainings:,}")
    print(f"server with its broker: {cores:.2f} cores, at most {peak / 1e6:,.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("records", nargs="+")
    parser.add_argument("--patients", type=int, default=2000)
    parser.add_argument("--minutes", type=float, default=10)
    args = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    captures = [pulsetrain.encode(pulsetrain.read(path, minutes=args.minutes + 4)) for path in args.records]
    with tempfile.TemporaryDirectory() as folder:
        broker, metrics = free_port(), free_port()
        context = open_context(make_settings(data_dir=Path(folder), mqtt_port=broker))
        members = [admit(context, captures[index % len(captures)]) for index in range(args.patients)]
        newcomers = [admit(context, None) for _ in range(NEWCOMERS)]
        flags = ["--data-dir", folder, "--port", "0", "--mqtt-port", str(broker), "--metrics-port", str(metrics)]
        with subprocess.Popen(
            [sys.executable, "-Pm", "pulsetrain", "serve", *flags], stdout=subprocess.DEVNULL
        ) as server:
            try:
                health = httpx.Client(base_url=f"http://127.0.0.1:{metrics}", trust_env=False, timeout=60)
                wait_until(lambda: listening(metrics) and health.get("/readyz").is_success, "the server")
                fleet = Fleet(broker)
                fleet.connect(members)
                hold(context, fleet, members, captures, 60 * args.minutes, psutil.Process(server.pid))
                text = health.get("/metrics").text
                print(
                    f"arrival to viewable: median within {percentile(text, 0.5)} s, "
                    f"99% within {percentile(text, 0.99)} s",
                    flush=True,
                )

                began = time.monotonic()
                fleet.connect(members)
                print(f"all reconnecting at once: {time.monotonic() - began:.1f} s", flush=True)
                fleet.connect(newcomers)
                began = time.monotonic()
                for index, member in enumerate(newcomers):
                    for message in map(wire.unpack, captures[index % len(captures)].messages):
                        if message.kind == wire.SIGNAL and message.flags & wire.TRAINING:
                            fleet.send(member, message)
                fleet.run_until(lambda: all(member.has_dictionary for member in newcomers))
                print(
                    f"{NEWCOMERS} sending their training at once: "
                    f"all have a dictionary in {time.monotonic() - began:.1f} s"
                )
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
