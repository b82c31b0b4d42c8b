"""The simulated board behind a serial port."""

import os
import pty
import select
import subprocess
import threading
import tty

from pulsetrain_sim.board import launch
from tests.runtimes import tool

ENVIRONMENT = os.environ | launch.ENVIRONMENT


class SerialBoard:
    """Runs main.py and then the REPL behind a serial port of its own, and starts again at a reset."""

    def __init__(self, folder):
        self._folder, self._command, self._stopping = folder, tool("micropython"), False
        self._outer, self._port = pty.openpty()
        tty.setraw(self._port)
        self.port = os.ttyname(self._port)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self):
        self._stopping = True
        self._thread.join()
        os.close(self._outer)
        os.close(self._port)

    def _run(self):
        (self._folder / "board.json").write_text("{}")
        soft_reset = False
        while not self._stopping:
            inner, console = pty.openpty()
            tty.setraw(console)  # the unix port returns to these settings while code runs, where a UART has none
            main = launch.MAIN if (self._folder / "main.py").exists() and not soft_reset else launch.BARE
            streams = dict.fromkeys(("stdin", "stdout", "stderr"), console)
            with subprocess.Popen(
                [self._command, "-i", *main], cwd=self._folder, env=ENVIRONMENT, **streams
            ) as process:
                while process.poll() is None and not self._stopping:
                    for source in select.select([inner, self._outer], [], [], 0.05)[0]:
                        data = os.read(source, 4096)
                        os.write(inner + self._outer - source, data)
                        if soft_reset and data.endswith(b">>> "):  # a board comes back in the raw REPL
                            soft_reset = not os.write(inner, b"\x01")
                process.kill()
            while select.select([inner], [], [], 0.05)[0] and not self._stopping:  # what it said just before a reset
                os.write(self._outer, os.read(inner, 4096))
            if soft_reset := process.returncode == 0:  # the unix port ends at Ctrl-D
                os.write(self._outer, b"MPY: soft reboot\r\n")
            os.close(inner)
            os.close(console)
