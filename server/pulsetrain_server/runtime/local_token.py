"""Lets this user's other commands, such as replay and flash, call a server that runs on this machine."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from platformdirs import user_state_path

from pulsetrain_server.runtime.files import private_folder, write_private
from pulsetrain_server.runtime.settings import is_loopback


class LocalServer(NamedTuple):
    url: str
    token: str
    ca: str | None  # the path of the authority's certificate
    pid: int


def _folder() -> Path:
    return user_state_path("pulsetrain", appauthor=False) / "servers"


@contextlib.contextmanager
def offered(server: LocalServer) -> Iterator[None]:
    note = _folder() / f"{urlsplit(server.url).port}.json"
    with contextlib.suppress(OSError):  # a service account may have no home; its users bring tokens
        private_folder(note.parent)
        write_private(note, json.dumps(server._asdict()).encode())
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            note.unlink()


def local_server(url: str) -> LocalServer | None:
    """The note of the running server that `url` names, if this user started it."""
    asked = urlsplit(url)
    try:
        server = LocalServer(**json.loads((_folder() / f"{asked.port}.json").read_bytes()))
        if os.name == "posix":
            os.kill(server.pid, 0)
    except (OSError, TypeError, ValueError):
        return None
    return server if is_loopback(asked.hostname or "") or asked.hostname == urlsplit(server.url).hostname else None
