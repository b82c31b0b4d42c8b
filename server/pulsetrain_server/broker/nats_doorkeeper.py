"""Decides who may log in to the built-in broker.

A list of users in NATS's configuration cannot tie a client id to a user, and whoever logs in under an id throws
its holder off. NATS's auth callout shows us the id first, and needs no reload at an enrolment. It is answered by a
process of its own: in a busy one, each signature would wait 5 ms for the interpreter's lock.
"""

import contextlib
import json
import secrets
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

from pulsetrain_server.broker import nats_callout
from pulsetrain_server.broker.address import SERVER_USER
from pulsetrain_server.broker.nats_callout import ACCOUNT, SESSION_TOPICS, USER, issuer
from pulsetrain_server.runtime.settings import LOOPBACK

_SYSTEM = "system"


class Doorkeeper:
    def __init__(self) -> None:
        self._logins: Mapping[str, str] = {}
        self._password, self._seed = secrets.token_hex(16), secrets.token_hex(32)
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def present(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def config(self, server_password: str) -> dict[str, Any]:
        """The part of NATS's configuration that sends every log-in but ours and the server's here."""
        server = {
            "user": SERVER_USER,
            "password": server_password,
            "allowed_connection_types": ["MQTT"],
            "permissions": {
                "publish": ["pt.*.down", "pulsetrain.*"],
                "subscribe": ["pt.*.up", "pulsetrain.*", SESSION_TOPICS],
            },
        }
        return {
            "accounts": {
                _SYSTEM: {"users": [{"user": USER, "password": self._password}]},
                ACCOUNT: {"jetstream": "enabled", "users": [server]},
            },
            "system_account": _SYSTEM,
            "authorization": {
                "timeout": 20,
                "auth_callout": {"issuer": issuer(self._seed), "account": _SYSTEM, "auth_users": [USER, SERVER_USER]},
            },
        }

    def start(self) -> None:
        """Before the broker, so that it is ready for the first node."""
        command = [sys.executable, "-P", nats_callout.__file__]
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, start_new_session=True)

    def attend(self, port: int) -> None:
        """Answer on the broker's NATS port."""
        secret = {"password": self._password, "seed": self._seed, "logins": dict(self._logins)}
        self._tell({"host": LOOPBACK, "port": port, **secret}, {})

    def set_logins(self, logins: Mapping[str, str]) -> None:
        before, self._logins = self._logins, logins
        self._tell(dict.fromkeys(before.keys() - logins.keys()) | dict(logins.items() - before.items()))

    def stop(self) -> None:
        process, self._process = self._process, None
        if process:
            with contextlib.suppress(OSError), process:
                process.kill()

    def _tell(self, *lines: Mapping[str, Any]) -> None:
        if (process := self._process) and process.stdin and process.stdout:
            with contextlib.suppress(OSError):  # it has ended, and the next one is told everything
                process.stdin.write("".join(json.dumps(line) + "\n" for line in lines).encode())
                process.stdin.flush()
                process.stdout.readline()
