"""MAX30003: an ECG converter with its own crystal and a FIFO of 32 samples, emptied on a timer."""

from time import sleep_ms

from machine import SPI, Pin, Timer

from pulsetrain_firmware.board.sampler import RATE_HZ, Sampler
from pulsetrain_firmware.protocol.wire import LEAD_OFF, NO_DATA, OVERRUN, SAMPLE_BIAS, SignalFormat
from pulsetrain_firmware.support.compat import TYPE_CHECKING, const, once

if TYPE_CHECKING:
    from typing import Any

_STATUS = const(0x01)
_MNGR_DYN = const(0x05)
_SW_RST = const(0x08)
_SYNCH = const(0x09)
_FIFO_RST = const(0x0A)
_CNFG_GEN = const(0x10)
_CNFG_EMUX = const(0x14)
_CNFG_ECG = const(0x15)
_READ_ECG_FIFO = b"\x43\0\0\0"  # register 0x21

# The 32,000 Hz master clock, the channel on, lead-off sensed with 10 nA, both inputs biased through 100 MΩ.
_GENERAL = const(1 << 20 | 1 << 19 | 1 << 12 | 2 << 8 | 1 << 4 | 1 << 2 | 3)
_CHANNEL = const(1 << 22 | 1 << 16 | 1 << 12)  # 250 Hz, a gain of 40, no digital high-pass, 40 Hz low-pass
_FAST_RECOVERY = const(2 << 22 | 0x3F << 16)  # automatic, once the output saturates

_DCLOFFINT = const(1 << 20)
_PLLINT = const(1 << 8)
_TAG_RECOVERING = const(1)
_TAG_LAST = const(2)
_TAG_OVERFLOW = const(7)
_FIFO_WORDS = const(32)
_HALF_PERIOD_US = const(2000)


class FrontEnd:
    @once
    def __init__(self, sampler: Sampler, config: "dict[str, Any]") -> None:
        pins = config["pins"]
        self.signal = SignalFormat(RATE_HZ * 1000, 327_680, 0, 14)  # the top 14 of 18 bits span ±25 mV
        self.lead = 0
        self._sampler = sampler
        self._select = Pin(pins["cs"], Pin.OUT, value=1)
        self._spi = SPI(1, 2_000_000, sck=Pin(pins["sck"]), mosi=Pin(pins["mosi"]), miso=Pin(pins["miso"]))
        self._sent = bytearray(4)
        self._received = bytearray(4)
        self._timer = Timer(0)

    def start(self) -> None:
        self._transfer(_SW_RST << 1, 0)
        sleep_ms(10)
        for register, value in (
            (_CNFG_GEN, _GENERAL),
            (_CNFG_EMUX, 0),  # connects the electrodes
            (_CNFG_ECG, _CHANNEL),
            (_MNGR_DYN, _FAST_RECOVERY),
        ):
            self._transfer(register << 1, value)
            if self._register(register) != value:
                raise OSError("no MAX30003 answers: check its wiring")
        sleep_ms(100)  # for the PLL to lock
        self._register(_STATUS)
        self._transfer(_SYNCH << 1, 0)
        self._sampler.resume(_HALF_PERIOD_US, NO_DATA)
        self._timer.init(mode=Timer.PERIODIC, freq=50, callback=self.read)

    def stop(self) -> None:
        self._timer.deinit()

    def read(self, _: object) -> None:
        # A dead bus reads as zeros, which are valid samples: it would be drawn as asystole.
        if self._register(_CNFG_GEN) != _GENERAL:
            return
        sampler = self._sampler
        status = self._register(_STATUS)
        select, spi, received = self._select, self._spi, self._received
        for _word in range(_FIFO_WORDS):
            select(0)  # `_transfer` written out: this loop is most of what the processor does
            spi.write_readinto(_READ_ECG_FIFO, received)
            select(1)
            word = received[1] << 16 | received[2] << 8 | received[3]
            tag = word >> 3 & 7
            if not word and self._register(_CNFG_GEN) != _GENERAL:
                return
            if tag == _TAG_OVERFLOW:
                self._transfer(_FIFO_RST << 1, 0)
                sampler.resume(_HALF_PERIOD_US, OVERRUN)
            if tag > _TAG_LAST | _TAG_RECOVERING:
                return
            if status & _DCLOFFINT:
                sampler.put(LEAD_OFF)
            elif status & _PLLINT or tag & _TAG_RECOVERING:
                sampler.put(NO_DATA)
            else:
                sampler.put((word >> 10 ^ 0x2000) + (SAMPLE_BIAS - 0x2000))
            if tag & _TAG_LAST:
                sampler.expect(_HALF_PERIOD_US)
                return

    def _register(self, address: int) -> int:
        return self._transfer(address << 1 | 1, 0)

    def _transfer(self, command: int, value: int) -> int:
        sent, received = self._sent, self._received
        sent[0] = command
        sent[1] = value >> 16
        sent[2] = value >> 8 & 255
        sent[3] = value & 255
        self._select(0)
        self._spi.write_readinto(sent, received)
        self._select(1)
        return received[1] << 16 | received[2] << 8 | received[3]
