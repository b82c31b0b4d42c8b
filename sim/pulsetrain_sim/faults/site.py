"""A whole installation as separate processes: on SQLite and the built-in broker, or on PostgreSQL and Mosquitto."""

import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

from pulsetrain_errors import PulsetrainError
from pulsetrain_sim.api_client import ApiClient
from pulsetrain_sim.faults.services import LOOPBACK, Mosquitto, Postgres, Service, free_port, wait_until

_PULSETRAIN = [sys.executable, "-P", "-m", "pulsetrain"]


class Site:
    def __init__(self, stack: ExitStack, disk: Path, logs: Path, cluster: bool) -> None:
        """What is stored lies under `disk`. Everything ends with `stack`."""
        self.services: dict[str, Service] = {}
        self.backup = logs / "backup"
        self._stack, self._logs, self._data = stack, logs, disk / "data"
        self._settings = ["--data-dir", str(self._data)]
        ports = [free_port() for _ in range(1 + cluster)]
        if cluster:
            database = Postgres(disk / "postgres", logs / "database")
            broker = Mosquitto(logs / "mosquitto", logs / "broker")
            self._add("database", database)
            wait_until(database.ready, "PostgreSQL")
            self._add("broker", broker)
            self.broker_port = broker.nodes_port
            self._settings += ["--database", database.url]
            outside = ["--broker", broker.url, "--mosquitto-passwords", str(broker.passwords)]
            outside += ["--mosquitto-pid-file", str(broker.pid_file)]
            for number, port in enumerate(ports):
                self._serve(f"web {number}", "web,broker", "--port", str(port), *outside)
                self._serve(f"ingest {number}", "ingest", *outside)
                self._serve(f"worker {number}", "worker", *outside)
        else:
            self.broker_port = free_port()
            self._serve("broker", "broker", "--mqtt-port", str(self.broker_port))
            self._serve("server", "ingest,web", "--port", str(ports[0]))
            self._serve("worker", "worker")
        self.command("admin", "add", "harness", "--role", "admin")
        token = self.command("admin", "token", "harness")
        self.clients = [stack.enter_context(closing(ApiClient(f"http://{LOOPBACK}:{port}", token))) for port in ports]
        self.client = self.clients[-1]
        wait_until(self.answers, "the server")

    def answers(self) -> bool:
        try:
            return all(client.json("GET", "/session") for client in self.clients)
        except PulsetrainError:
            return False

    def revive(self) -> None:
        """Start whatever is not running, as a service manager would."""
        for service in self.services.values():
            if service.pid is None:
                service.start()

    def recover(self) -> None:
        def recovered() -> bool:
            self.revive()
            return self.answers()

        wait_until(recovered, "the server to come back", every_s=0.2)

    def damage_database(self) -> None:
        """Stop the server, and overwrite the start of its SQLite file."""
        for service in self.services.values():
            service.kill()
        (self._data / "pulsetrain.db-wal").unlink(missing_ok=True)
        with (self._data / "pulsetrain.db").open("r+b") as file:
            file.write(b"damaged" * 2000)

    def command(self, *words: str) -> str:
        done = subprocess.run([*_PULSETRAIN, *words, *self._settings], capture_output=True, text=True)
        if done.returncode:
            raise PulsetrainError(done.stderr.strip())
        return done.stdout.strip()

    def _serve(self, name: str, roles: str, *flags: str) -> None:
        self._add(name, Service([*_PULSETRAIN, "serve", "--roles", roles, *self._settings, *flags], self._logs / name))

    def _add(self, name: str, service: Service) -> None:
        self.services[name] = service
        self._stack.callback(service.kill)
        service.start()
