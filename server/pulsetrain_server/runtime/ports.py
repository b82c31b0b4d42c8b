"""Listening sockets, with one clear line when a port is busy."""

import errno
import socket

from pulsetrain_errors import PulsetrainError


def listen(host: str, port: int, flag: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise PulsetrainError(f"port {port} is already in use: choose another with {flag}") from None
        reason = str(error.strerror).partition(" (while")[0]
        raise PulsetrainError(f"cannot listen on {host} port {port}: {reason}") from None


def reachable_host(bind: str) -> str:
    """The address at which this machine reaches its own listener."""
    return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(bind, bind)


def host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
