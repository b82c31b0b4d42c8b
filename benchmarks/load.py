"""Real-time patients on one `pulsetrain serve`, over MQTT on loopback, for a bounded time.

Run: python -m benchmarks.load RECORD... --patients 5000 --minutes 10 [--outage] [--postgresql]
"""

import argparse
import json
import re
import resource
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import httpx
import numpy as np
import psutil
from sqlalchemy import func, select, text
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from benchmarks import population
from benchmarks.fleet import WINDOW, Fleet
from benchmarks.population import Patient
from pulsetrain_errors import PulsetrainError
from pulsetrain_firmware.protocol import wire
from pulsetrain_server.api.accounts import Accounts
from pulsetrain_server.runtime.settings import make_settings
from pulsetrain_server.service.context import Context, open_context
from pulsetrain_server.store import queues, schema
from pulsetrain_server.store.state import RED
from pulsetrain_sim.api_client import ApiClient
from pulsetrain_sim.faults.services import Mosquitto, Postgres, Service, free_port, listening, wait_until

_A_SCREEN = 10  # watched patients
_CURRENT_S = 5  # the viewer says so of a trace that is further behind
_ROW_WRITES = text("SELECT relname, n_tup_ins + n_tup_upd + n_tup_del FROM pg_stat_user_tables")


class Site:
    """The server as one command, with its own broker and SQLite, or with Mosquitto and PostgreSQL."""

    def __init__(self, stack: ExitStack, folder: Path, postgresql: bool) -> None:
        self.services: dict[str, Service] = {}
        self._stack, self._folder = stack, folder
        self.port, self.broker_port, self._metrics = free_port(), free_port(), free_port()
        self._values: dict[str, object] = {"data_dir": folder / "data", "mqtt_port": self.broker_port}
        if postgresql:
            folder.chmod(0o755)
            database = Postgres(folder / "postgres", folder / "postgres.log", small=False)
            self._start("PostgreSQL", database)
            wait_until(database.ready, "PostgreSQL")
            self._start("Mosquitto", broker := Mosquitto(folder / "mosquitto", folder / "mosquitto.log"))
            self.broker_port = broker.nodes_port
            self._values |= {"database": database.url, "broker": broker.url}
            self._values |= {"mosquitto_passwords": broker.passwords, "mosquitto_pid_file": broker.pid_file}
        self.context = open_context(make_settings(**self._values))
        self.health = httpx.Client(base_url=f"http://127.0.0.1:{self._metrics}", trust_env=False, timeout=60)

    def serve(self) -> None:
        values = self._values | {"port": self.port, "metrics_port": self._metrics}
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in values.items()]
        self._start("server", Service([sys.executable, "-Pm", "pulsetrain", "serve", *flags], self._folder / "log"))
        wait_until(lambda: listening(self._metrics) and self.health.get("/readyz").is_success, "the server")

    def usage(self) -> tuple[Counter[str], int]:
        """Each program's CPU time in milliseconds, and the memory of all."""
        spent, memory = Counter[str](), 0
        for name, service in self.services.items():
            parent = psutil.Process(service.pid)
            for process in (parent, *parent.children(recursive=True)):
                with suppress(psutil.Error):
                    part = name if process is parent or name != "server" else _part_of_server(process)
                    spent[part] += round(1000 * sum(process.cpu_times()[: 4 if name == "PostgreSQL" else 2]))
                    memory += process.memory_info().rss
        return spent, memory

    def _start(self, name: str, service: Service) -> None:
        self.services[name] = service
        self._stack.callback(service.kill)
        service.start()


def _part_of_server(process: psutil.Process) -> str:
    if not process.cmdline()[-1].endswith("assistants"):
        return "built-in broker"
    return "training" if process.nice() else "decoding and rhythm"


class Screens:
    """Clinicians' browsers: a live socket for each ten watched patients, and one ward that is polled."""

    def __init__(self, stack: ExitStack, site: Site, watched: list[int]) -> None:
        self.behind_s: list[float] = []  # how old each push's newest sample was
        self.live_at: dict[str, float] = {}  # when each patient's trace was first current
        self._done = threading.Event()
        stack.callback(self._done.set)
        accounts = Accounts(site.context.db)
        token = accounts.new_token(accounts.ensure("admin").id, "load")
        for first in range(0, len(watched), _A_SCREEN):
            threading.Thread(
                target=self._watch, args=(site.port, token, watched[first:][:_A_SCREEN]), daemon=True
            ).start()
        threading.Thread(target=self._poll, args=(site.port, token), daemon=True).start()

    def _watch(self, port: int, token: str, ids: list[int]) -> None:
        address, headers = f"ws://127.0.0.1:{port}/api/v1/live", {"Authorization": f"Bearer {token}"}
        with suppress(ConnectionClosed), connect(address, additional_headers=headers, proxy=None) as socket:
            socket.send(json.dumps({"watch": ids}))
            for push in socket:
                if found := re.search(r'"patient_id":(\d+).*?"last_ms":([\d.]+)', str(push[:400])):
                    if (age_s := time.time() - float(found[2]) / 1000) < _CURRENT_S:
                        self.live_at.setdefault(found[1], time.time())
                    if found[1] in self.live_at:
                        self.behind_s.append(age_s)

    def _poll(self, port: int, token: str) -> None:
        with closing(ApiClient(f"http://127.0.0.1:{port}", token)) as client:
            while not self._done.wait(2):
                try:
                    client.call("GET", "/alarms")
                    client.call("GET", "/patients")
                except PulsetrainError:
                    if not self._done.is_set():  # otherwise the run is over, and the server gone
                        raise


def viewable(metrics: str) -> Counter[str]:
    """How many messages were viewable within each bound."""
    buckets = re.findall(r'viewable_seconds_bucket\{le="(.*?)"\} (\S+)', metrics)
    return Counter({bound: round(float(count)) for bound, count in buckets})


def percentile(within: Counter[str], share: float) -> str:
    return min((bound for bound, count in within.items() if count >= share * within["+Inf"]), key=float, default="+Inf")


def hold(site: Site, fleet: Fleet, everyone: list[Patient], entries: list[tuple[float, int, wire.Message]]) -> float:
    """Play the timetable, and print the queues twice a minute. Returns when it began."""
    began, looked_s, peak, before = time.time(), 0, 0, site.usage()[0]
    within = Counter[str]()
    for place, (due_s, index, message) in enumerate(entries):
        while time.time() < began + due_s:
            time.sleep(0.01)
            fleet.poll(0)
        fleet.send(everyone[index].member, population.dated(message, began + due_s))
        if message.kind == wire.STATUS:  # on reconnecting, that is the last before the backlog
            fleet.send_backlog(everyone[index].member)
        if due_s >= looked_s + 30 or place == len(entries) - 1:
            looked_s, peak = looked_s + 30, max(peak, site.usage()[1])
            earlier, within = within, viewable(site.health.get("/metrics").text)
            lately = f"99% within {percentile(within - earlier, 0.99)} s, unanswered {fleet.unanswered:,}"
            with site.context.db.read() as connection:
                print(f"{time.time() - began:4.0f} s: {lately}, {queues.backlog(connection)}", flush=True)
    cores = {name: round(spent / 1000 / (time.time() - began), 2) for name, spent in (site.usage()[0] - before).items()}
    print(f"cores: {sum(cores.values()):.2f}, as {cores}; memory at most {peak / 1e6:,.0f} MB")
    return began


def report_patients(context: Context, everyone: list[Patient], began: float, outage: bool) -> None:
    notices = schema.notices
    red = select(notices.c.patient_id, func.max(notices.c.sounded_ms)).filter_by(kind="pause", priority=RED)
    with context.db.read() as connection:
        sounded = {number: ms / 1000 for number, ms in connection.execute(red.group_by(notices.c.patient_id))}
    alarming = [each for each in everyone if each.kind == "alarming"]
    onsets = {each.id: began + population.pause_at_s(outage) - each.at_s for each in alarming}
    delays = [sounded[number] - onset for number, onset in onsets.items() if number in sounded]
    print(f"red notices: {len(delays)} of {len(alarming)}; from the pause's start {_spread(delays)}")
    newcomers = [each for each in everyone if each.kind == "newcomer"]
    waits = [each.member.dictionary_at - (began - each.at_s + 121) for each in newcomers if each.member.dictionary_at]
    print(f"newcomers with a dictionary: {len(waits)} of {len(newcomers)}; from their training's end {_spread(waits)}")


def _spread(seconds: list[float]) -> str:
    figures = np.percentile(seconds or [np.nan], [50, 99, 100])
    return "{:.2f} s at the median, {:.2f} s at the 99th percentile, {:.2f} s at most".format(*figures)


def row_writes(context: Context) -> Counter[str]:
    with context.db.read() as connection:
        return Counter({} if context.db.file else dict(connection.execute(_ROW_WRITES).all()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("records", nargs="+")
    parser.add_argument("--patients", type=int, default=5000)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--outage", action="store_true", help="all reconnect at once, each with an hour's backlog")
    parser.add_argument("--flood", action="store_true", help="backlogs start at full tilt, as the first release's do")
    parser.add_argument("--postgresql", action="store_true", help="with Mosquitto")
    args = parser.parse_args()
    seconds = 60 * args.minutes
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with ExitStack() as stack:
        site = Site(stack, Path(stack.enter_context(tempfile.TemporaryDirectory())), args.postgresql)
        everyone = population.admit(site.context, args.records, args.patients, seconds, args.outage)
        entries = population.timetable(everyone, seconds, args.outage)
        began = time.time() + args.outage * (25 + args.patients / 150)  # time enough to set the scene
        if args.outage:
            population.begin_before_outage(site.context, everyone, began)
        site.serve()
        fleet, connecting = Fleet(site.broker_port, WINDOW if args.flood else 1), time.monotonic()
        fleet.connect([each.member for each in everyone])
        print(f"{len(everyone):,} nodes connected in {time.monotonic() - connecting:.1f} s", flush=True)
        if args.outage and time.time() > began:
            raise TimeoutError("the scene took too long to set")
        time.sleep(max(began - time.time(), 0))
        with ExitStack() as watching:
            screens = Screens(watching, site, [each.id for each in everyone if each.kind == "watched"])
            written = row_writes(site.context)
            began = hold(site, fleet, everyone, entries)
        metrics = site.health.get("/metrics").text
        within = ", ".join(f"{share:.0%} within {percentile(viewable(metrics), share)} s" for share in (0.5, 0.99, 1))
        print(f"arrival to viewable: {within}\nage of a watched trace when pushed: {_spread(screens.behind_s)}")
        waits = [at - began for at in screens.live_at.values()]
        print(f"{len(waits)} watched traces live after {_spread(waits)}")
        print(f"messages: {fleet.messages:,}, and {fleet.resends:,} sent again")
        print(*re.findall(r"^pulsetrain_(?:trainings|messages_\w+|failures)_total.*", metrics, re.MULTILINE), sep="\n")
        report_patients(site.context, everyone, began, args.outage)
        if not args.outage:
            fleet.run_until(lambda: not fleet.unanswered)
            time.sleep(12)  # PostgreSQL counts a moment late
            stored = select(func.sum(schema.messages.c.count)).filter_by(kind=wire.SIGNAL)
            with site.context.db.read() as connection:
                print(f"samples sent {fleet.samples:,}, rebuilt and scored {connection.scalar(stored):,}")
        if rows := row_writes(site.context) - written:
            each = {name: round(count / fleet.messages, 2) for name, count in rows.most_common(9)}
            print(f"row writes a message: {rows.total() / fleet.messages:.1f}, as {each}")


if __name__ == "__main__":
    main()
