"""Copies files to a board that runs MicroPython, through mpremote's transport, and reads what it prints."""

import ast
import io
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from hashlib import sha256
from typing import Any

from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport

from pulsetrain._flash.bundle import CONFIG, EARLIER_PACKAGE, PACKAGE, Files
from pulsetrain_errors import InputError, PulsetrainError
from pulsetrain_sim.node.unix_port import MPY_VERSION

_ARCHITECTURES = {2: "host", 10: "xtensawin", 11: "rv32imc"}  # by sys.implementation._mpy
_INCOMING = "incoming"
_TRIES = 4
_PROGRAM_S = 120
_REMOVE = """
import os
def remove(path):
    if os.stat(path)[0] & 0x4000:
        for name in os.listdir(path):
            remove(path + "/" + name)
        os.rmdir(path)
    else:
        os.remove(path)
"""


class Board:
    def __init__(self, transport: SerialTransport) -> None:
        self._transport = transport
        self._heard = b""

    def architecture(self) -> str:
        self._transport.exec("import sys")
        mpy = self._transport.eval("getattr(sys.implementation, '_mpy', 0)")
        if (mpy & 255, mpy >> 8 & 3) != MPY_VERSION or mpy >> 10 & 15 not in _ARCHITECTURES:
            raise InputError("the board's MicroPython cannot run this firmware: flash it afresh, without --update")
        return _ARCHITECTURES[mpy >> 10 & 15]

    def is_node(self) -> bool:
        return bool(self._transport.fs_exists(CONFIG))

    def install(self, files: Files, progress: Callable[[int], object]) -> None:
        """The old firmware stays until the new one is whole and checked. Other files are never touched."""
        board = self._transport
        board.exec(_REMOVE)
        if board.fs_exists(_INCOMING):
            board.exec(f"remove({_INCOMING!r})")
        for folder in sorted({name.rpartition("/")[0] for name in files}):
            board.fs_mkdir(f"{_INCOMING}/{folder}".rstrip("/"))
        for name, content in files.items():
            board.fs_writefile(f"{_INCOMING}/{name}", content)
            if board.fs_hashfile(f"{_INCOMING}/{name}", "sha256") != sha256(content).digest():
                raise PulsetrainError(f"{name} was damaged on its way to the board: try again, or another cable")
            progress(len(content))
        board.exec(
            f"for name in {(PACKAGE, EARLIER_PACKAGE)}:\n"
            f" if name in os.listdir():\n  os.rename(name, '{_INCOMING}/old-' + name)\n"
            f"for name in {sorted({name.partition('/')[0] for name in files})}:\n"
            f" os.rename('{_INCOMING}/' + name, name)\n"
            f"remove({_INCOMING!r})"
        )

    def evaluate(self, program: str) -> Any:
        """The value that a program prints. A soft reset first clears the memory of any earlier firmware."""
        with redirect_stdout(io.StringIO()):
            self._transport.enter_raw_repl(soft_reset=True)
        try:
            printed, complaint = self._transport.exec_raw(program, timeout=_PROGRAM_S)
        except TransportError as error:
            raise PulsetrainError("the board crashed or hung in its self-test") from error
        if complaint:
            raise PulsetrainError(f"the self-test failed: {complaint.decode(errors='replace').splitlines()[-1]}")
        return ast.literal_eval(printed.decode())

    def disable(self) -> None:
        """Keep the firmware from starting, until it is installed again."""
        self._transport.fs_rmfile("main.py")

    def restart(self) -> None:
        with suppress(OSError, TransportError):
            self._transport.exec_raw_no_follow("import machine; machine.reset()")

    def state(self) -> str:
        """The last thing that the firmware has said of itself, or "" as yet."""
        with suppress(OSError):  # a chip's own USB port goes away at a reset
            self._heard = (self._heard + self._transport.serial.read(self._transport.serial.in_waiting))[-4000:]
        said = re.findall(rb"pulsetrain: ([ -~]*)\r*\n", self._heard)
        return said[-1].decode() if said else ""


@contextmanager
def connected(port: str) -> Iterator[Board]:
    """Stop what the board is running. A node first puts all that it holds on flash."""
    try:
        transport = _interrupt(port)
        try:
            yield Board(transport)
        finally:
            with suppress(OSError):
                transport.close()
    except TransportError as error:  # its text may quote what was being sent, which may be a secret
        raise PulsetrainError(
            f"MicroPython on {port} does not answer as it should: press the board's reset button, check the port "
            "(it may have a new name), and run this again with --keep-micropython"
        ) from error


def _interrupt(port: str) -> SerialTransport:
    """A board that is starting, or formatting its flash, misses the first Ctrl-C."""
    for attempt in range(_TRIES):
        time.sleep(attempt)
        with suppress(TransportError), redirect_stdout(io.StringIO()):
            transport = SerialTransport(port, timeout=10)
            try:
                transport.enter_raw_repl(soft_reset=False, timeout_overall=4)
                return transport
            except TransportError:
                transport.serial.close()
    raise TransportError("no prompt")
