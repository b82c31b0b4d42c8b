"""ADS1292R: a 24-bit converter with its own oscillator and no FIFO, read each time DRDY falls.

The ECG is on channel 2, as on the common boards. Channel 1 and its respiration current stay off.
"""

from time import sleep_ms, sleep_us

from machine import SPI, Pin

from pulsetrain_firmware.board.sampler import RATE_HZ, Sampler, biased
from pulsetrain_firmware.protocol.wire import LEAD_OFF, NO_DATA, OVERRUN, SignalFormat
from pulsetrain_firmware.support.compat import TYPE_CHECKING, const, once

if TYPE_CHECKING:
    from typing import Any

_RESET = b"\x06"
_START = b"\x08"
_SDATAC = b"\x11"
_RDATA = b"\x12\0\0\0\0\0\0\0\0\0"
_RREG = const(0x20)
_WREG = const(0x40)
_ID = const(0x73)
_SETTINGS = (
    (0x01, 0x01),  # CONFIG1: continuous, 250 Hz
    (0x02, 0xE0),  # CONFIG2: lead-off comparators and the 2.42 V reference on
    (0x03, 0x10),  # LOFF: 6 nA DC, thresholds at 95% and 5%
    (0x04, 0x81),  # CH1SET: off and shorted
    (0x05, 0x00),  # CH2SET: the electrodes, a gain of 6
    (0x06, 0x2C),  # RLD_SENS: drive the right leg from channel 2
    (0x07, 0x0C),  # LOFF_SENS: watch both inputs of channel 2
    (0x09, 0x02),  # RESP1: no modulation
    (0x0A, 0x03),  # RESP2: the right leg's reference is internal
)
_IN2_OFF = const(0x06)  # where LOFF_STAT's two bits for channel 2 lie in a frame's first byte
_SETTLING_US = const(16_000)  # from START to the first DRDY
# The chip is DC-coupled, and electrodes add up to ±300 mV. A first-order high-pass at 0.04 Hz takes that off.
_BASELINE_SHIFT = const(10)


class FrontEnd:
    @once
    def __init__(self, sampler: Sampler, config: "dict[str, Any]") -> None:
        pins = config["pins"]
        self.signal = SignalFormat(RATE_HZ * 1000, 324_972, 0, 16)  # 2**17 counts are 2.42 V / 6
        self.lead = 0
        self._sampler = sampler
        self._select = Pin(pins["cs"], Pin.OUT, value=1)
        self._not_ready = Pin(pins["drdy"], Pin.IN, Pin.PULL_UP)
        # Slow enough that a byte lasts the 8 µs which the chip needs to decode it.
        self._spi = SPI(1, 800_000, phase=1, sck=Pin(pins["sck"]), mosi=Pin(pins["mosi"]), miso=Pin(pins["miso"]))
        self._frame = bytearray(len(_RDATA))
        self._baseline = -1

    def start(self) -> None:
        self._command(_SDATAC)
        self._command(_RESET)
        self._command(_SDATAC)  # a reset returns to continuous reading, where registers are out of reach
        if self._register(0) != _ID:
            raise OSError("no ADS1292R answers: check its wiring")
        for register, value in _SETTINGS:
            self._command(bytes((_WREG | register, 0, value)))
            if self._register(register) != value:
                raise OSError("the ADS1292R did not take its settings: check its wiring")
        sleep_ms(200)  # for the reference to settle
        self._baseline = -1
        self._command(_START)
        self._sampler.resume(_SETTLING_US, NO_DATA)
        self._not_ready.irq(self.read, Pin.IRQ_FALLING)

    def stop(self) -> None:
        self._not_ready.irq(None)

    def read(self, _: object) -> None:
        if self._not_ready():  # a callback that was queued during a stall, whose sample is gone
            return
        sampler, frame = self._sampler, self._frame
        sampler.claim(OVERRUN)
        sampler.follow()
        self._transfer(_RDATA, frame)
        if frame[1] >> 4 != 0xC or frame[1] & _IN2_OFF:
            self._baseline = -1
            sampler.put(LEAD_OFF if frame[1] >> 4 == 0xC else NO_DATA)
            return
        level = (frame[7] ^ 0x80) << 10 | frame[8] << 2 | frame[9] >> 6  # the top 18 bits, made positive
        if self._baseline < 0:
            self._baseline = level << _BASELINE_SHIFT
        level -= self._baseline >> _BASELINE_SHIFT
        self._baseline += level
        sampler.put(biased(level))

    def _register(self, address: int) -> int:
        return self._command(bytes((_RREG | address, 0, 0)))[2]

    def _command(self, sent: bytes) -> bytearray:
        received = bytearray(len(sent))
        self._transfer(sent, received)
        sleep_us(100)
        return received

    def _transfer(self, sent: bytes, received: bytearray) -> None:
        self._select(0)
        self._spi.write_readinto(sent, received)
        sleep_us(8)
        self._select(1)
