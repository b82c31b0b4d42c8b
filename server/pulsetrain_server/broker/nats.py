"""The built-in broker: the NATS server's MQTT listener, as a child process that ends with us."""

import contextlib
import json
import os
import queue
import secrets
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pulsetrain_errors import PulsetrainError
from pulsetrain_firmware.protocol.wire import MAX_MESSAGE_BYTES
from pulsetrain_server.broker import guard
from pulsetrain_server.broker.address import SERVER_USER, Address, announce
from pulsetrain_server.broker.nats_callout import BORROWED_ID
from pulsetrain_server.broker.nats_doorkeeper import Doorkeeper
from pulsetrain_server.broker.nats_program import NATS_SERVER
from pulsetrain_server.runtime.errors import UnavailableError
from pulsetrain_server.runtime.files import lock, private_folder, write_private
from pulsetrain_server.runtime.logs import log
from pulsetrain_server.runtime.ports import host_and_port, listen, reachable_host
from pulsetrain_server.runtime.settings import LOOPBACK, Settings
from pulsetrain_server.runtime.tls import tls_files

ANSWER_S = 60
_LISTENING = "[INF] Listening for client connections on"
_READY = "[INF] Server is ready"
# After a failed write, as on a full disk, NATS runs on but never again lets an MQTT client in.
_BROKEN = ("Critical write error", "will be DISABLED")


class BuiltInBroker:
    def __init__(self, settings: Settings) -> None:
        self.port = settings.mqtt_port
        self._settings = settings
        self._program = NATS_SERVER.find(settings.nats_server)
        self._folder = private_folder(private_folder(settings.data_dir) / "broker")
        self._tls = tls_files(settings)
        self._password = secrets.token_hex(16)
        self._doorkeeper = Doorkeeper()
        self._process: subprocess.Popen[bytes] | None = None
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._broken = threading.Event()
        self._lock = threading.Lock()
        self._folder_lock = lock(
            self._folder / "lock", 0.5, f"another server is already running in {settings.data_dir}"
        )

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None and self._doorkeeper.present

    def set_logins(self, logins: Mapping[str, str]) -> None:
        """A node that is no longer listed is disconnected."""
        with self._lock:
            self._doorkeeper.set_logins(logins)

    def keep_running(self) -> None:
        with self._lock:
            if not self.running or self._broken.is_set():
                if self._process:
                    log.warning("the broker stopped; starting it again")
                self._start()

    def close(self) -> None:
        with self._lock:
            self._stop()
            self._folder_lock.close()

    def _start(self) -> None:
        self._stop()
        self.port = self._free_port()
        self._doorkeeper.start()
        log.debug("the broker is %s", self._program)
        shutil.rmtree(self._folder / "jetstream", ignore_errors=True)  # it holds nothing that we rely on
        command = [sys.executable, "-I", "-S", guard.__file__, self._program, "-c", str(self._write_config())]
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C reaches us alone, and we stop it last
        )
        self._lines, self._broken = queue.SimpleQueue(), threading.Event()
        threading.Thread(target=_relay, args=(self._process, self._lines, self._broken), daemon=True).start()
        self._doorkeeper.attend(int(self._await(_LISTENING).rpartition(":")[2]))
        self._await(_READY)
        host, ca = reachable_host(self._settings.bind), self._tls and str(self._tls.ca)
        address = Address(host, self.port, bool(ca), ca, SERVER_USER, self._password, self._settings.public_host)
        announce(self._settings, address)

    def _stop(self) -> None:
        self._doorkeeper.stop()
        process, self._process = self._process, None
        if process and process.stdin:
            process.stdin.close()
            if process.wait() < 0 and hasattr(os, "killpg"):  # the guard was killed and left the broker behind
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            (self._folder / "pid").unlink(missing_ok=True)

    def _free_port(self) -> int:
        # The broker of a server that was just killed takes a moment to let go.
        deadline = time.monotonic() + 2 * (self._folder / "pid").exists()
        while True:
            try:
                with listen(self._settings.bind, self.port, "--mqtt-port") as probe:
                    return int(probe.getsockname()[1])
            except PulsetrainError:
                if time.monotonic() >= deadline:
                    raise
                time.sleep(0.05)

    def _await(self, success: str) -> str:
        last = "it gave no reason"
        with contextlib.suppress(queue.Empty):
            while (line := self._lines.get(timeout=ANSWER_S)) is not None:
                if success in line:
                    return line
                last = line
        raise UnavailableError(f"the built-in broker failed: {last}")

    def _write_config(self) -> Path:
        listener: dict[str, Any] = {"listen": host_and_port(self._settings.bind, self.port)}
        if self._tls:
            listener["tls"] = {
                "cert_file": str(self._tls.cert),
                "key_file": str(self._tls.key),
                "timeout": 20,
            }
        config = {
            "server_name": "pulsetrain",
            "listen": f"{LOOPBACK}:-1",  # NATS's own protocol, which only the doorkeeper may speak
            "pid_file": str(self._folder / "pid"),
            "logtime": False,
            "max_payload": 2 * MAX_MESSAGE_BYTES,
            "max_subscriptions": 16,
            "jetstream": {"store_dir": str(self._folder), "max_file_store": 1 << 28},
            "mqtt": listener,
            **self._doorkeeper.config(self._password),
        }
        path = self._folder / "nats.conf"
        write_private(path, json.dumps(config, ensure_ascii=False).encode())
        return path


def _relay(process: subprocess.Popen[bytes], lines: queue.SimpleQueue[str | None], broken: threading.Event) -> None:
    assert process.stderr
    with process.stderr:
        for raw in process.stderr:
            line = raw.decode(errors="replace").strip()
            (log.warning if BORROWED_ID in line else log.debug)("broker: %s", line)
            if any(sign in line for sign in _BROKEN):
                broken.set()
            if _LISTENING in line or line.endswith(_READY) or "[FTL]" in line or not line.startswith("["):
                lines.put(line)
    lines.put(None)
