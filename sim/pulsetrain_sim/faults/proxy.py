"""A loopback TCP proxy whose link can be cut, stalled or slowed."""

import socket
import threading
import time
from contextlib import suppress
from typing import Literal

Condition = Literal["clear", "cut", "stalled", "slow"]

SLOW_BYTES_PER_S = 400
_SLOW_BYTES = 20


class FaultyLink:
    """Forwards connections from `port` to `target_port`, both on 127.0.0.1."""

    def __init__(self, target_port: int) -> None:
        self._target = ("127.0.0.1", target_port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self._condition: Condition = "clear"
        self._changed = threading.Condition()
        self._open: set[socket.socket] = set()
        threading.Thread(target=self._accept, daemon=True).start()

    def set(self, condition: Condition) -> None:
        with self._changed:
            self._condition = condition
            if condition == "cut":
                _hang_up(*self._open)
            self._changed.notify_all()

    def close(self) -> None:
        self.set("cut")
        _hang_up(self._listener)
        self._listener.close()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=(near,), daemon=True).start()

    def _serve(self, near: socket.socket) -> None:
        with suppress(OSError), near, socket.create_connection(self._target) as far:
            for end in (near, far):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with self._changed:
                if self._condition == "cut":
                    return
                self._open |= {near, far}
            back = threading.Thread(target=self._forward, args=(far, near), daemon=True)
            back.start()
            self._forward(near, far)
            back.join()
            with self._changed:
                self._open -= {near, far}

    def _forward(self, source: socket.socket, sink: socket.socket) -> None:
        with suppress(OSError):
            while data := source.recv(4096):
                while data:
                    with self._changed:
                        self._changed.wait_for(lambda: self._condition != "stalled")
                        size = _SLOW_BYTES if self._condition == "slow" else len(data)
                    if self._condition == "slow":
                        time.sleep(size / SLOW_BYTES_PER_S)
                    sink.sendall(data[:size])
                    data = data[size:]
        _hang_up(source, sink)


def _hang_up(*ends: socket.socket) -> None:
    for end in ends:
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
