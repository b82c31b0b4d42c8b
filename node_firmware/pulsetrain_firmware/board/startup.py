"""Starts the wearable under a watchdog, and decides what happens when it stops."""

import gc
import json
import select
import sys
from time import sleep_ms

import machine
import micropython

from pulsetrain_firmware.board.wearable import Wearable
from pulsetrain_firmware.board.wifi import Wifi
from pulsetrain_firmware.support.compat import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_WATCHDOG_MS = const(30_000)
_PAUSED_MS = const(3_600_000)  # the watchdog cannot be stopped, so it is given an hour while someone is at the REPL
_AFTER_FAILURE_MS = const(5000)
_CTRL_C = const(3)


def run() -> None:
    watchdog = machine.WDT(timeout=_WATCHDOG_MS)
    wearable = None
    try:
        try:
            with open("config.json") as file:
                config = json.load(file)
            wifi = Wifi(config["wifi_name"], config["wifi_password"])  # first, while it can get its memory
            gc.collect()
            wearable = Wearable(config, wifi)
            del config, file
            # From here Ctrl-C is read between steps, where stopping loses nothing.
            micropython.kbd_intr(-1)
            keyboard = select.poll()
            keyboard.register(sys.stdin, select.POLLIN)
            while not (paused := _interrupted(keyboard)) and (rest_ms := wearable.step()) >= 0:
                watchdog.feed()
                wearable.rest(rest_ms)
            wearable.stop(True)
        except Exception as error:
            paused = False
            print("pulsetrain: failed:", repr(error))
            sys.print_exception(error)
            if wearable:
                wearable.stop(False)
            sleep_ms(_AFTER_FAILURE_MS)
        if not paused:
            machine.reset()
    except KeyboardInterrupt:
        pass
    micropython.kbd_intr(_CTRL_C)
    machine.WDT(timeout=_PAUSED_MS)


def _interrupted(keyboard: "Any") -> bool:
    for _ in range(64):
        if not any(keyboard.ipoll(0)):
            break
        if sys.stdin.buffer.read(1) == b"\x03":
            return True
    return False
