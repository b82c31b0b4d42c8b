"""Real programs on loopback ports, which can be killed and started again and never outlive their parent."""

import os
import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from pulsetrain_errors import PulsetrainError

LOOPBACK = "127.0.0.1"
# As in deploy/mosquitto.acl.
ACL = """\
pattern write pt/%u/up
pattern read pt/%u/down
user pulsetrain
topic readwrite #
topic read $share/#
"""


class MissingProgramError(PulsetrainError):
    """A system program is not installed."""


def find_program(name: str) -> str:
    postgres = sorted(map(str, Path("/usr/lib/postgresql").glob("*/bin")), reverse=True)
    found = shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", *postgres]))
    if found is None:
        raise MissingProgramError(f"{name} is not installed")
    return found


def free_port() -> int:
    """A port from below the range that outgoing connections use, so it stays free while its owner is down."""
    while True:
        port = 10_000 + int.from_bytes(os.urandom(2)) % 20_000
        with suppress(OSError), socket.create_server((LOOPBACK, port)):
            return port


def listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def wait_until(condition: Callable[[], object], what: str, seconds: float = 180, every_s: float = 0.05) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise PulsetrainError(f"waited {seconds:g} s for {what}")
        time.sleep(every_s)


class Service:
    """One program in a process group of its own. Its output goes to `log`."""

    def __init__(self, command: Sequence[str | Path], log: Path, user: str | None = None) -> None:
        self.log = log
        identity = ["--reuid", user, "--regid", user, "--clear-groups"] if user else []
        self._launcher = [find_program("setpriv"), "--pdeathsig", "KILL", *identity]
        self._command = command
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int | None:
        """None while it is not running."""
        return self._process.pid if self._process and self._process.poll() is None else None

    def start(self) -> None:
        self._process = self._launch(self._command)

    def signal(self, number: int) -> None:
        if pid := self.pid:
            os.kill(pid, number)

    def kill(self) -> None:
        """kill -9, with the children that share its group."""
        if pid := self.pid:
            os.killpg(pid, signal.SIGKILL)
        if self._process:
            self._process.wait()

    def _launch(self, command: Sequence[str | Path]) -> subprocess.Popen[bytes]:
        environment = {name: value for name, value in os.environ.items() if not name.startswith("PULSETRAIN_")}
        with self.log.open("ab") as log:
            return subprocess.Popen(
                [*self._launcher, *command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd="/",
                env=environment,
                start_new_session=True,
            )


class Postgres(Service):
    """A new cluster in `folder`. Under root it runs as `postgres`, who must be able to reach that folder."""

    def __init__(self, folder: Path, log: Path, small: bool = True) -> None:
        """A `small` one keeps little write-ahead log. Otherwise that has PostgreSQL's defaults."""
        self.port = free_port()
        self.url = f"postgresql://pulsetrain@{LOOPBACK}:{self.port}/postgres"
        options = {
            "port": self.port,
            "listen_addresses": LOOPBACK,
            "unix_socket_directories": "",
            "dynamic_shared_memory_type": "mmap",  # a kill would leave POSIX segments in /dev/shm
            "max_wal_size": "32MB" if small else "1GB",
        }
        command = [find_program("postgres"), "-D", str(folder)]
        user = "postgres" if os.geteuid() == 0 else None
        super().__init__(command + [f"--{name}={value}" for name, value in options.items()], log, user)
        folder.mkdir(mode=0o700)
        if user:
            shutil.chown(folder, user, user)
        initdb = [find_program("initdb"), "-D", str(folder), "--username=pulsetrain", "--auth=trust"]
        initdb += ["--encoding=UTF8", "--no-locale", "--no-sync", f"--wal-segsize={1 if small else 16}"]
        if self._launch(initdb).wait():
            raise PulsetrainError(f"initdb failed: {log.read_text().strip().splitlines()[-1]}")

    def ready(self) -> bool:
        probe = [
            find_program("pg_isready"),
            "--quiet",
            "-h",
            LOOPBACK,
            "-p",
            str(self.port),
            "-U",
            "pulsetrain",
        ]
        return subprocess.run([*probe, "-d", "postgres"], check=False).returncode == 0

    def holds_nodes(self) -> bool:
        """Whether a client has locked nodes, and then done nothing for a moment."""
        query = (
            "SELECT pg_sleep(0.03); SELECT 'held' FROM pg_locks JOIN pg_stat_activity USING (pid) "
            "WHERE relation = 'nodes'::regclass AND mode = 'RowShareLock' AND wait_event_type = 'Client' "
            "AND state_change < clock_timestamp() - interval '30 ms'"
        )
        return b"held" in subprocess.run([find_program("psql"), "-XAtc", query, self.url], capture_output=True).stdout


class Mosquitto(Service):
    """A broker on which each node has only its own topics. The server keeps `passwords` up to date."""

    def __init__(self, folder: Path, log: Path) -> None:
        self.port, self.nodes_port = free_port(), free_port()
        self.url = f"mqtt://pulsetrain:{os.urandom(16).hex()}@{LOOPBACK}:{self.port}"
        self.passwords, self.pid_file = folder / "passwords", folder / "pid"
        folder.mkdir(mode=0o700)
        self.passwords.touch(0o600)
        (folder / "acl").write_text(ACL)
        (folder / "mosquitto.conf").write_text(
            f"listener {self.port} {LOOPBACK}\n"
            f"listener {self.nodes_port} {LOOPBACK}\n"
            "use_username_as_clientid true\n"
            f"password_file {self.passwords}\n"
            f"acl_file {folder / 'acl'}\n"
            f"pid_file {self.pid_file}\n"
            "set_tcp_nodelay true\n"
            "user root\n"  # only means that it keeps the user who started it
        )
        super().__init__([find_program("mosquitto"), "-c", folder / "mosquitto.conf"], log)
