"""A front end with nothing wired: a made-up beat at 75 a minute whose R wave is 1 mV, labelled synthetic."""

from machine import Timer

from pulsetrain_firmware.board.sampler import RATE_HZ, Sampler, biased
from pulsetrain_firmware.protocol.wire import NO_DATA, SYNTHETIC_LEAD, SignalFormat
from pulsetrain_firmware.support.compat import const

_BEAT_SAMPLES = const(200)
# The P, Q, R, S and T waves: the centre and half the width in samples, and the height at 200 counts a mV.
_WAVES = ((30, 13, 30), (62, 4, -20), (70, 6, 200), (79, 5, -50), (135, 28, 60))
_CATCH_UP = const(32)


class FrontEnd:
    def __init__(self, sampler: Sampler, config: object) -> None:
        self.signal = SignalFormat(RATE_HZ * 1000, 200_000, 0, 11)
        self.lead = SYNTHETIC_LEAD
        self._sampler = sampler
        self._phase = 0
        self._timer = Timer(0)

    def start(self) -> None:
        self._sampler.resume(0, NO_DATA)
        self._timer.init(mode=Timer.PERIODIC, freq=50, callback=self.read)

    def stop(self) -> None:
        self._timer.deinit()

    def read(self, _: object) -> None:
        for _slot in range(min(self._sampler.overdue() + 1, _CATCH_UP)):
            level = 0
            for centre, width, height in _WAVES:
                inside = width * width - (self._phase - centre) ** 2
                if inside > 0:
                    level += height * inside * inside // width**4
            self._sampler.put(biased(level))
            self._phase = (self._phase + 1) % _BEAT_SAMPLES
