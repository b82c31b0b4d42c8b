"""Writes an outside Mosquitto's password file. Its ACL file never changes, because it uses %u."""

import contextlib
import os
import signal
from base64 import b64encode
from collections.abc import Mapping
from functools import lru_cache
from hashlib import pbkdf2_hmac
from pathlib import Path

import psutil

from pulsetrain_errors import InputError
from pulsetrain_server.broker.address import server_address
from pulsetrain_server.runtime.files import staged_private
from pulsetrain_server.runtime.logs import log
from pulsetrain_server.runtime.settings import Settings

_ROUNDS = 101  # mosquitto_passwd's own; a node's password is 128 random bits, so more would add nothing


@lru_cache(maxsize=1 << 18)
def _entry(user: str, password: str) -> str:
    salt = os.urandom(12)
    digest = pbkdf2_hmac("sha512", password.encode(), salt, _ROUNDS)
    return f"{user}:$7${_ROUNDS}${b64encode(salt).decode()}${b64encode(digest).decode()}\n"


def write_passwords(settings: Settings, file: Path, logins: Mapping[str, str]) -> None:
    """List the server and the nodes, then have Mosquitto reload, which also drops a revoked node."""
    server = server_address(settings)
    if not (server.user and server.password):
        raise InputError("setting broker: to keep Mosquitto's passwords, the URL needs a user and a password")
    with staged_private(file) as temporary:
        temporary.write_text("".join(_entry(*login) for login in {server.user: server.password, **logins}.items()))
        if hasattr(os, "geteuid") and os.geteuid() == 0:  # Mosquitto never reads it as root
            owner = (file if file.exists() else file.parent).stat()
            os.chown(temporary, owner.st_uid, owner.st_gid)
    if settings.mosquitto_pid_file:
        _reload(settings.mosquitto_pid_file)


def _reload(pid_file: Path) -> None:
    """A Mosquitto that is not running reads the passwords when it starts."""
    with contextlib.suppress(FileNotFoundError, ValueError, psutil.NoSuchProcess):
        process = psutil.Process(int(pid_file.read_text()))
        if process.name() == "mosquitto":
            os.kill(process.pid, signal.SIGHUP)
        else:  # one that was killed leaves its file, and its number is given out again
            log.warning("process %d, named in %s, is not Mosquitto and is left alone", process.pid, pid_file)
