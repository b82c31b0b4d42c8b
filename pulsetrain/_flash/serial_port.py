"""Finding a board's serial port, and what esptool does through it."""

import errno
import re
from pathlib import Path

import serial
from serial.tools import list_ports

from pulsetrain._flash.chips import CHIPS, Chip
from pulsetrain._flash.esptool_program import run_esptool
from pulsetrain_errors import InputError, PulsetrainError

_USB_VENDORS = (0x303A, 0x10C4, 0x1A86, 0x0403)  # Espressif, Silicon Labs, WCH, FTDI


def find_port(given: str | None) -> str:
    found = [given] if given else [port.device for port in list_ports.comports() if port.vid in _USB_VENDORS]
    if not found:
        raise InputError("no ESP32 is plugged in: use a cable that carries data, or name the port with --port")
    if len(found) > 1:
        raise InputError(f"there are several boards; choose one with --port: {', '.join(found)}")
    try:
        serial.Serial(found[0], exclusive=True).close()
    except serial.SerialException as error:
        causes = {
            errno.ENOENT: "there is no such port; is the board plugged in?",
            errno.EACCES: "permission denied; on Linux, run `sudo usermod -aG dialout $USER` and log in again",
        }
        cause = causes.get(error.errno, "it is not a serial port, or another program such as a monitor has it open")
        raise InputError(f"{found[0]}: {cause}") from error
    return str(found[0])


def detect_words(port: str) -> list[str]:
    return ["--port", port, "read-mac"]


def write_words(port: str, chip: Chip, image: Path) -> list[str]:
    return [
        "--chip",
        chip.name,
        "--port",
        port,
        "--baud",
        "460800",
        "write-flash",
        "--erase-all",
        hex(chip.offset),
        str(image.absolute()),
    ]


def detect_chip(port: str) -> Chip:
    answer = _esptool(detect_words(port))
    found = re.search(r"Connected to (ESP[\w-]+)", answer)
    name = found[1].lower().replace("-", "") if found else "unknown"
    if name not in CHIPS:
        raise InputError(f"the chip ({name}) is not one of {', '.join(name for name in CHIPS if name != 'unix')}")
    return CHIPS[name]


def install(port: str, chip: Chip, image: Path) -> None:
    _esptool(write_words(port, chip, image))


def _esptool(words: list[str]) -> str:
    done = run_esptool(words)
    if done.returncode:
        cause = re.search(r"error occurred: (.*)", done.stdout + done.stderr)
        raise PulsetrainError(
            f"esptool failed ({cause[1].strip() if cause else f'exit status {done.returncode}'}); "
            "hold the board's BOOT button while it connects, or try another cable"
        )
    return done.stdout
