"""Child processes for the worker's arithmetic, since Python runs one process on one core.

They only read the database. So every write stays with the parent, and an assistant may die at any moment.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Concatenate, ParamSpec, TypeVar

from pulsetrain_server.runtime import metrics
from pulsetrain_server.runtime.logs import log
from pulsetrain_server.runtime.settings import Settings
from pulsetrain_server.store.database import Database
from pulsetrain_server.store.pieces import Rebuilder
from pulsetrain_server.worker.warmup import warm_up

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_STARTING_S = 300  # it may have to compile its kernels
_RESTART_S = 5
_PIPE_BYTES = 1 << 20  # so that a batch's samples pass in a few reads


class Assistants:
    """`call` runs a function in a free assistant or, if there is none or it fails there, in the caller."""

    def __init__(self, db: Database, rebuilder: Rebuilder, patience_s: float = 10, niceness: int = 0) -> None:
        self.ready = 0
        self._db = db
        self._rebuilder = rebuilder
        self._patience_s = patience_s
        self._niceness = niceness
        self._free: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()
        self._processes: list[subprocess.Popen[bytes]] = []
        self._counting = threading.Lock()
        self._restart_at = 0.0

    def keep(self, settings: Settings, count: int) -> None:
        """Start as many as are missing, and wait until they can work."""
        self._processes = [process for process in self._processes if process.poll() is None]
        while len(self._processes) < count and time.monotonic() >= self._restart_at:
            command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
            environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
            process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, pipesize=_PIPE_BYTES)
            self._processes.append(process)
            if self._ask(process, (settings, self._niceness), _STARTING_S):
                with self._counting:
                    self.ready += 1
                self._free.put(process)

    def close(self) -> None:
        self._restart_at = float("inf")
        for process in self._processes:
            process.kill()
            process.wait()

    def call(
        self,
        function: Callable[Concatenate[Database, Rebuilder, Arguments], Result],
        *arguments: Arguments.args,
        **named: Arguments.kwargs,
    ) -> Result:
        while self.ready:
            with suppress(queue.Empty):
                process = self._free.get(timeout=0.1)
                if answer := self._ask(process, (function, arguments, named), self._patience_s):
                    self._free.put(process)
                    done, result = answer
                    if done:
                        return result  # type: ignore[no-any-return]
                else:
                    with self._counting:
                        self.ready -= 1
                break
        return function(self._db, self._rebuilder, *arguments, **named)

    def _ask(self, process: "subprocess.Popen[bytes]", question: object, seconds: float) -> tuple[bool, Any] | None:
        assert process.stdin and process.stdout
        timer = threading.Timer(seconds, process.kill)
        timer.daemon = True
        timer.start()
        try:
            process.stdin.write(pickle.dumps(question, pickle.HIGHEST_PROTOCOL))
            process.stdin.flush()
            answer: tuple[bool, Any] = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            process.kill()
            process.wait()
            if self._restart_at < float("inf"):
                self._restart_at = time.monotonic() + _RESTART_S
                log.warning("an assistant of the worker ended or stalled; its work is done here meanwhile")
                metrics.failures.labels("assistant").inc()
            return None
        finally:
            timer.cancel()
        return answer


def _serve() -> None:
    """Until the parent closes the pipe, which its death does too."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    questions, answers, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
    settings, niceness = pickle.load(questions)
    db, rebuilder = Database.open(settings), Rebuilder()
    warm_up()
    os.nice(niceness)
    answer: tuple[bool, Any] = (True, None)
    while True:
        answers.write(pickle.dumps(answer, pickle.HIGHEST_PROTOCOL))
        answers.flush()
        function, arguments, named = pickle.load(questions)
        try:
            answer = (True, function(db, rebuilder, *arguments, **named))
        except Exception:  # the parent meets it again, and reports it
            answer = (False, None)


if __name__ == "__main__":
    with suppress(EOFError, BrokenPipeError):
        _serve()
