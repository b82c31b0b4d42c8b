"""AD8232: an analogue amplifier, read through ADC1 on a timer. A count is a millivolt at the pin."""

from machine import ADC, Pin, Timer

from pulsetrain_firmware.board.sampler import RATE_HZ, Sampler, biased
from pulsetrain_firmware.protocol.wire import LEAD_OFF, NO_DATA, OVERRUN, SignalFormat
from pulsetrain_firmware.support.compat import TYPE_CHECKING, once

if TYPE_CHECKING:
    from typing import Any


class FrontEnd:
    @once
    def __init__(self, sampler: Sampler, config: "dict[str, Any]") -> None:
        pins, gain = config["pins"], config["gain"]
        # The usual module rests at half of 3.3 V with a gain of 1,100; a divider lowers both alike.
        self.signal = SignalFormat(RATE_HZ * 1000, gain * 1000, 1650 * min(gain, 1100) // 1100, 12)
        self.lead = 0
        self._sampler = sampler
        self._adc = ADC(Pin(pins["output"]), atten=ADC.ATTN_11DB)
        # Pulled up, so that an unplugged module reads as lead-off and not as noise.
        self._positive_off = Pin(pins["lo_plus"], Pin.IN, Pin.PULL_UP)
        self._negative_off = Pin(pins["lo_minus"], Pin.IN, Pin.PULL_UP)
        self._timer = Timer(0)

    def start(self) -> None:
        self._sampler.resume(1_000_000 // RATE_HZ, NO_DATA)
        self._timer.init(mode=Timer.PERIODIC, freq=RATE_HZ, callback=self.read)

    def stop(self) -> None:
        self._timer.deinit()

    def read(self, _: object) -> None:
        # After a stall the queued callbacks come in a burst. Only the first may take a sample.
        if self._sampler.claim(OVERRUN):
            millivolts = self._adc.read_uv() // 1000
            self._sampler.put(LEAD_OFF if self._positive_off() or self._negative_off() else biased(millivolts))
