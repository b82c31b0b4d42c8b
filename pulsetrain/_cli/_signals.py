"""Lets a command that owns processes and temporary files clear them away however it is asked to stop."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

_STOPPING = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def stops_as_interrupt() -> Iterator[None]:
    """`kill` and a closed terminal act like Ctrl-C. A second signal ends the process at once."""

    def interrupt(*_: object) -> None:
        for number in previous:
            signal.signal(number, signal.SIG_DFL)
        raise KeyboardInterrupt

    # A script's background job starts with SIGINT ignored, yet is stopped with it; only nohup is obeyed.
    previous = {
        number: signal.signal(number, interrupt)
        for number in _STOPPING
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
