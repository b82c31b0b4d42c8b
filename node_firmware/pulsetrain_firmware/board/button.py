"""The wearer's button, between a pin and ground.

It is polled: an interrupt would miss a press in light sleep, and its bounces would fill the queue of callbacks.
"""

from time import ticks_diff, ticks_ms

from machine import Pin

from pulsetrain_firmware.support.compat import const, once

_STEADY_MS = const(30)  # longer than a contact bounces


class Button:
    @once
    def __init__(self, number: int) -> None:
        self._pin = Pin(number, Pin.IN, Pin.PULL_UP)
        self._up = False  # so a pin that is low from the start is no press
        self._changed_at = ticks_ms()
        self.changing = False
        self.pressed = False  # until the main loop clears it

    def poll(self) -> None:
        """It allocates nothing, so a callback may call it."""
        if bool(self._pin()) == self._up:
            self.changing = False
        elif not self.changing:
            self.changing, self._changed_at = True, ticks_ms()
        elif ticks_diff(ticks_ms(), self._changed_at) >= _STEADY_MS:
            self.pressed |= self._up
            self.changing, self._up = False, not self._up
