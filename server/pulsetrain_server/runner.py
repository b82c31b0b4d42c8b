"""Starts the parts that a process's roles name, and stops them in the reverse order."""

import os
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

from threadpoolctl import threadpool_limits

from pulsetrain_server.api.accounts import Accounts
from pulsetrain_server.api.disk_watch import watch_disk
from pulsetrain_server.broker.address import UPDATES, ingest_subscription
from pulsetrain_server.broker.link import Link
from pulsetrain_server.broker.logins import Logins
from pulsetrain_server.broker.mosquitto import write_passwords
from pulsetrain_server.broker.nats import BuiltInBroker
from pulsetrain_server.ingest import Ingest
from pulsetrain_server.notifier.loop import Notifier
from pulsetrain_server.runtime import disk
from pulsetrain_server.runtime.errors import UnavailableError
from pulsetrain_server.runtime.health import serve_health
from pulsetrain_server.runtime.local_token import LocalServer, offered
from pulsetrain_server.runtime.logs import Outage
from pulsetrain_server.runtime.settings import Settings, make_settings
from pulsetrain_server.runtime.tls import tls_files
from pulsetrain_server.service.context import open_context
from pulsetrain_server.store import watch

ADMIN = "admin"
_LOCAL_ACCOUNT = "local"
ASSISTED_FROM = 200  # patients; for fewer, further processes are not worth their memory
_STAFF_S = 2
_CONNECT_S = 5
_STARTING_BYTES = 1 << 20

# FastAPI hides this warning with a filter that numba, compiling in another thread, can undo.
warnings.filterwarnings("ignore", "The '.*' attribute with value .* was provided to the `Field", module="pydantic")


class Server:
    def __init__(self, settings: Settings, live: bool = True) -> None:
        """Without `live`, the web role looks for no broker."""
        self._live = live
        self.settings = settings
        self.url = ""
        self.mqtt_port = self.metrics_port = 0
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []
        self._links: list[Link] = []
        self._outages: list[Outage] = []
        self._warm = threading.Event()
        self._watchers: dict[str, Callable[[], bool]] = {}  # whether each part that watches patients works

    def __enter__(self) -> Self:
        settings, roles = self.settings, self.settings.roles
        with ExitStack() as stack:
            self._stack = stack
            disk.make_room(settings.data_dir, _STARTING_BYTES)
            self.context = open_context(settings)
            stack.callback(self.context.db.close)
            self.accounts = Accounts(self.context.db)
            stack.callback(self._stop_threads)
            if "worker" in roles:
                self._start_worker()  # first: it may have kernels to compile
            else:
                self._warm.set()
            if "broker" in roles:
                self._start_broker()
            if "ingest" in roles:
                self._start_ingest()
            if "web" in roles:
                self._start_web()
            self._spawn("the disk's watch", partial(watch_disk, self.context.db, settings))
            if self._live:
                self._start_notifier()
            if settings.metrics_port is not None:
                health = serve_health(settings.metrics_listen, settings.metrics_port, self.problems)
                self.metrics_port = health.socket.getsockname()[1]
                stack.callback(health.server_close)
                stack.callback(health.shutdown)
            for link in self._links:
                stack.callback(link.close)
                link.start()
            stack.callback(self._stop_threads)
            for link in self._links:
                link.ready.wait(_CONNECT_S if "broker" in roles else 0)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @cached_property
    def token(self) -> str:
        """An admin's API token that lasts as long as this server runs."""
        account, label = self.accounts.ensure(_LOCAL_ACCOUNT), f"commands on the machine of {self.url}"
        for old in self.accounts.tokens(account.id):
            if old.label == label:  # of a server that was killed
                self.accounts.revoke(account.id, "token", old.id)
        secret, credential = self.accounts.issue(account.id, "token", label, None)
        self._stack.callback(self._revoke, account.id, credential.id)
        return secret

    def offer_token(self) -> None:
        account = self.accounts.ensure(_LOCAL_ACCOUNT)
        if account.role == "admin" and not account.disabled:
            files = tls_files(self.settings)
            self._stack.enter_context(offered(LocalServer(self.url, self.token, files and str(files.ca), os.getpid())))

    def login_link(self) -> str:
        return self.url + self.accounts.new_link(self.accounts.ensure(ADMIN).id)

    def problems(self) -> list[str]:
        """The parts that cannot work just now. The log has the reasons."""
        found = [outage.what for outage in self._outages if outage.reason]
        found += [link.outage.what for link in self._links if not link.ready.is_set()]
        found += [thread.name for thread in self._threads if not thread.is_alive()]
        found += [] if self._warm.is_set() else ["the worker's kernels"]
        try:
            with self.context.db.read() as connection:
                if cause := watch.look(connection).cause:
                    found.append(f"nobody is being watched: {watch.REASONS[cause]}")
        except UnavailableError:
            found.append("the database")
        return found

    def _revoke(self, account_id: int, credential_id: int) -> None:
        try:
            self.accounts.revoke(account_id, "token", credential_id)
        except UnavailableError as error:  # the next start does it
            Outage("revoking the local token").failed(error)

    def _spawn(self, name: str, run: Callable[[threading.Event], None]) -> threading.Thread:
        self._threads.append(threading.Thread(target=run, args=(self._stopping,), name=name, daemon=True))
        self._threads[-1].start()
        return self._threads[-1]

    def _stop_threads(self) -> None:
        self._stopping.set()
        while self._threads:
            thread = self._threads.pop()
            if self._warm.is_set() or thread.name != "the worker":  # compiling cannot be interrupted
                thread.join(10)

    def _link(self, part: str, topic: str | None = None, receive: Callable[[str, bytes], None] | None = None) -> Link:
        self._links.append(Link(self.settings, part, topic, receive))
        return self._links[-1]

    def _start_broker(self) -> None:
        settings, outage = self.settings, Outage("the broker")
        if not settings.broker:
            broker = BuiltInBroker(settings)
            self._stack.callback(broker.close)
            logins = Logins(self.context.db, broker.set_logins)
            steps = [logins.sync, broker.keep_running]
        elif settings.mosquitto_passwords:
            logins = Logins(self.context.db, partial(write_passwords, settings, settings.mosquitto_passwords))
            steps = [logins.sync]
        else:
            return
        for step in steps:
            step()
        self.mqtt_port = 0 if settings.broker else broker.port
        self.context.sync_logins = logins.sync

        def tend(stopping: threading.Event) -> None:
            while not stopping.wait(0.5):
                try:
                    for step in reversed(steps):
                        step()
                    outage.passed()
                except Exception as error:
                    outage.failed(error)

        self._outages.append(outage)
        self._spawn("the broker's keeper", tend)

    def _start_ingest(self) -> None:
        topic = ingest_subscription(self.settings)
        link = self._link("ingest", topic, lambda topic, payload: ingest.receive(topic, payload))
        stored = self._wake_worker if "worker" in self.settings.roles else lambda: None
        ingest = Ingest(self.context.db, link.publish, stored)
        self._outages.append(ingest.outage)
        thread = self._spawn("ingest", ingest.run)
        self._watchers["ingest"] = lambda: thread.is_alive() and link.ready.is_set() and not ingest.outage.reason

    def _start_worker(self) -> None:
        from pulsetrain_server.worker.housekeeping import keep_house
        from pulsetrain_server.worker.loop import MOST_ASSISTANTS, Worker
        from pulsetrain_server.worker.takeover import take_over
        from pulsetrain_server.worker.warmup import warm_up

        context = self.context
        worker = Worker(context.db, context.rebuilder, self._link("worker").publish, self.settings.interval_s)
        self._wake_worker = worker.wake.set
        self._outages += [worker.outage, worker.trainer.outage]
        self._stack.enter_context(threadpool_limits(1))  # the matrices are small; more threads only spin

        self._stack.callback(worker.assistants.close)
        self._stack.callback(worker.trainer.assistants.close)
        staffing = Outage("starting the worker's assistants")

        def staff() -> None:
            with staffing.attempt("assistant"):
                with context.db.read() as connection:
                    busy = watch.count_monitored(connection, ASSISTED_FROM) == ASSISTED_FROM
                if busy and (cores := os.cpu_count() or 1) > 1:
                    worker.assistants.keep(self.settings, min(cores, MOST_ASSISTANTS))
                    worker.trainer.assistants.keep(self.settings, 1)

        def keep_staffed(stopping: threading.Event) -> None:
            while not stopping.wait(_STAFF_S):
                if self._warm.is_set():
                    staff()

        def work(stopping: threading.Event) -> None:
            warm_up()
            staff()
            self._warm.set()
            worker.run(stopping)

        thread = self._spawn("the worker", work)
        self._spawn("the assistants' keeper", keep_staffed)
        self._spawn("the trainer", worker.trainer.run)
        if not context.db.file:
            self._spawn("the watch for frozen processes", partial(take_over, context.db))
        self._spawn("housekeeping", partial(keep_house, context.db, self.settings))
        self._watchers["worker"] = lambda: thread.is_alive() and self._warm.is_set() and not worker.outage.reason

    def _start_notifier(self) -> None:
        notifier = Notifier(self.context.db, lambda: [part for part, works in self._watchers.items() if works()])
        self._outages.append(notifier.outage)
        self._spawn("the notifier", notifier.run)
        self._spawn("the notifier's guard", notifier.guard)

    def _start_web(self) -> None:
        from pulsetrain_server.api.web import WebServer

        web = WebServer(self.context, self.problems)
        self._stack.callback(web.close)
        self.url = web.url
        if self._live:
            self._link("web", UPDATES, web.updates.receive)
        web.start()


@contextmanager
def temporary_server(live: bool = True, **values: Any) -> Iterator[Server]:
    """A server on free loopback ports whose data ends with it. Only `nats_server` comes from the environment."""
    with tempfile.TemporaryDirectory(prefix="pulsetrain-server-") as folder:
        fields = Settings.model_fields.items()
        defaults = {name: field.get_default(call_default_factory=True) for name, field in fields}
        del defaults["nats_server"]
        free = {"data_dir": Path(folder), "port": 0, "mqtt_port": 0}
        with Server(make_settings(**defaults | free | values), live) as server:
            yield server
