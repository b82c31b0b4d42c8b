"""Carries samples from a front end's callback to the main loop, and counts them against the clock.

The ESP32 runs callbacks between bytecodes, so they come late or not at all while C or viper code runs. Every
period still gets exactly one slot: a sample, or the reason why there is none. The callback's side allocates
nothing.
"""

from array import array
from time import ticks_add, ticks_diff, ticks_us

from pulsetrain_firmware.protocol.wire import OVERRUN
from pulsetrain_firmware.support.compat import TYPE_CHECKING, const, once

if TYPE_CHECKING:
    from typing import Any, Protocol

    from pulsetrain_firmware.board.button import Button
    from pulsetrain_firmware.node import Node
    from pulsetrain_firmware.protocol.wire import SignalFormat

    class FrontEnd(Protocol):
        """Each driver's module has this class, made as `FrontEnd(sampler, config)`."""

        signal: SignalFormat
        lead: int

        def start(self) -> None:
            """Set the chip up and begin to fill the sampler. Raises OSError if it does not answer."""

        def stop(self) -> None: ...

        def read(self, _: object) -> None:
            """The callback. With a FIFO behind it, it may also be scheduled at any other time."""


RATE_HZ = const(250)
_PERIOD_US = const(4000)
_EARLY_US = const(500)  # a slot runs from this long before its time, so a sample may be 3.5 ms late
_CREEP_US = const(80)  # follows a chip whose own clock is up to 2% slow
_SLOTS = const(1024)
_COUNT_MASK = const(0xFFFFFF)
# A word below _RUN is a gap's cause. _RUN plus a cause is followed by a count of missing samples.
_RUN = const(4)
_LOWEST_SAMPLE = const(8)


def biased(count: int) -> int:
    """A signed ADC count as the sampler and the node hold it."""
    return max(_LOWEST_SAMPLE, min(count + 32768, 65535))


class Sampler:
    @once
    def __init__(self, button: "Button | None" = None) -> None:
        self._button = button  # polled from here too, since a step of the main loop may outlast a press
        self._ring = array("H", bytes(2 * _SLOTS))
        self._head = self._tail = 0
        self._given = self._taken = 0
        self._missed = self._cause = 0
        self._due: Any = ticks_us()  # the time of the next slot

    def put(self, word: int) -> None:
        """Fill the next slot with a biased sample or a gap's cause."""
        ring, head = self._ring, self._head
        if not head & 7 and self._button:
            self._button.poll()
        while (self._tail - head - 1) & _SLOTS - 1 >= 2:
            if not self._missed:
                ring[head] = word
                self._head = head + 1 & _SLOTS - 1
                self._advance(1)
                return
            count = min(self._missed, 65535)
            ring[head] = _RUN + self._cause
            ring[head + 1 & _SLOTS - 1] = count
            self._missed -= count
            self._head = head = head + 2 & _SLOTS - 1
        self.miss(1, OVERRUN)

    def miss(self, count: int, cause: int) -> None:
        if count > 0:
            self._missed += count
            self._cause = cause
            self._advance(count)

    def overdue(self) -> int:
        """How many slots have passed unfilled; negative while the next has yet to begin."""
        return (ticks_diff(ticks_us(), self._due) + _EARLY_US) // _PERIOD_US

    def claim(self, cause: int) -> bool:
        """Mark the slots that have passed as missed, and tell whether the present one is still unfilled."""
        count = self.overdue()
        self.miss(count, cause)
        return count >= 0

    def follow(self) -> None:
        """Keep in phase with a chip that has just announced a sample. Its callback is never early."""
        self._due = ticks_add(self._due, min(ticks_diff(ticks_us(), self._due), _CREEP_US))

    def expect(self, delay_us: int) -> None:
        """Nothing was missed, and the next sample is this far off."""
        self._due = ticks_add(ticks_us(), delay_us)

    def resume(self, delay_us: int, cause: int) -> None:
        """The next sample is this far off, and those before it are missing."""
        if self._given:
            self.miss((ticks_diff(ticks_us(), self._due) + delay_us + _PERIOD_US // 2) // _PERIOD_US, cause)
        self.expect(delay_us)

    def _advance(self, count: int) -> None:
        self._given = (self._given + count & _COUNT_MASK) or _COUNT_MASK + 1  # 0 is only "none yet"
        self._due = ticks_add(self._due, count * _PERIOD_US)

    def drain(self, node: "Node") -> None:
        """Give the node all that has arrived."""
        ring, head = self._ring, self._head
        while self._tail != head:
            start = self._tail
            word, end = ring[start], start + 1
            limit = head if head > start else _SLOTS
            if word >= _LOWEST_SAMPLE:
                while end < limit and ring[end] >= _LOWEST_SAMPLE:
                    end += 1
                count = end - start
                node.feed(ring, start, count)
            elif word >= _RUN:
                count = ring[end & _SLOTS - 1]
                end += 1
                node.gap(count, word - _RUN)
            else:
                while end < limit and ring[end] == word:
                    end += 1
                count = end - start
                node.gap(count, word)
            self._taken = self._taken + count & _COUNT_MASK
            self._tail = end & _SLOTS - 1

    def age_ms(self) -> int:
        """How long ago the next sample that the node will get was taken; negative if it is still to come."""
        while True:
            given, due = self._given, self._due
            if given == self._given:  # or a callback came between the two
                waiting = given - self._taken & _COUNT_MASK
                return ticks_diff(ticks_us(), due) // 1000 + waiting * (_PERIOD_US // 1000)
