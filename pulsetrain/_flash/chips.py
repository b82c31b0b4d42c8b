"""What differs between the chips, and which pins each front end is wired to."""

from collections.abc import Iterable
from typing import NamedTuple

from pulsetrain_errors import InputError


class Chip(NamedTuple):
    name: str  # as esptool spells it
    board: str  # MicroPython's generic build for it
    architecture: str  # of viper's machine code
    offset: int  # of the image in flash
    adc1: Iterable[int]  # ADC2 cannot be used while Wi-Fi is on
    analogue: tuple[int, ...]  # the default pins, in the order of _ANALOGUE
    spi: tuple[int, ...]
    button: int  # the one marked BOOT on development boards


_ANALOGUE = ("output", "lo_plus", "lo_minus")
_SPI = ("sck", "mosi", "miso", "cs", "drdy")
CHIPS = {
    chip.name: chip
    for chip in (
        Chip("esp32", "ESP32_GENERIC", "xtensawin", 0x1000, range(32, 40), (34, 32, 33), (18, 23, 19, 5, 26), 0),
        Chip("esp32s2", "ESP32_GENERIC_S2", "xtensawin", 0x1000, range(1, 11), (3, 5, 7), (7, 11, 9, 12, 5), 0),
        Chip("esp32s3", "ESP32_GENERIC_S3", "xtensawin", 0, range(1, 11), (4, 5, 6), (12, 11, 13, 10, 6), 0),
        Chip("esp32c3", "ESP32_GENERIC_C3", "rv32imc", 0, range(5), (3, 4, 5), (4, 6, 5, 7, 10), 9),
        Chip("esp32c6", "ESP32_GENERIC_C6", "rv32imc", 0, range(7), (2, 18, 19), (21, 19, 20, 18, 22), 9),
        Chip("unix", "", "host", 0, range(64), (0, 1, 2), (0, 1, 2, 3, 4), 9),  # a bundle for MicroPython on a PC
    )
}
# Each front end's module in the firmware's board/, and its pins.
FRONT_ENDS = {
    "test": ("generator", ()),
    "ad8232": ("ad8232", _ANALOGUE),
    "max30003": ("max30003", _SPI[:4]),
    "ads1292r": ("ads1292r", _SPI),
}
WITH_FIFO = ("max30003", "test")


def pins_for(chip: Chip, front_end: str, changes: Iterable[str]) -> dict[str, int]:
    """The default wiring, with each NAME=GPIO of `changes` applied."""
    names = FRONT_ENDS[front_end][1]
    pins = dict(zip(names, chip.analogue if names == _ANALOGUE else chip.spi, strict=False))
    names, button = (*names, "battery", "button"), True
    for change in changes:
        name, _, number = change.lower().partition("=")
        if (name, number) == ("button", "none"):
            button = False
        elif name in names and number.isdecimal() and int(number) <= 48:
            pins[name] = int(number)
        else:
            raise InputError(f"--pin takes NAME=GPIO, where NAME is one of {', '.join(names)}; not {change!r}")
    if button and chip.button not in pins.values():
        pins.setdefault("button", chip.button)
    for name in {"output", "battery"} & pins.keys():
        if pins[name] not in chip.adc1:
            raise InputError(
                f"pin {name} must be on ADC1, since Wi-Fi takes ADC2: GPIO {', '.join(map(str, chip.adc1))}"
            )
    if len(set(pins.values())) < len(pins):
        raise InputError(f"two signals share one GPIO: {pins}")
    return pins
