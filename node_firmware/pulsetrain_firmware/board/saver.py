"""The battery saver: the radio is off between batches, and the processor sleeps while the front end's FIFO fills."""

import machine
from micropython import schedule

from pulsetrain_firmware.support.breathing import breathe
from pulsetrain_firmware.support.compat import TYPE_CHECKING, const, once
from pulsetrain_firmware.support.ticks import since

if TYPE_CHECKING:
    from collections.abc import Callable

    from pulsetrain_firmware.storage.flashlog import FlashLog
    from pulsetrain_firmware.storage.outbox import Outbox

BATCH_S = const(300)
_EARLY_MS = const(15_000)  # a batch leaves with the first message after this much less, so that it ends fresh
_DOZE_MS = const(100)  # the MAX30003's FIFO holds 128
_AFTER_BOOT_MS = const(60_000)  # USB is deaf during sleep, so this is the time for `flash --update`
_LINGER_MS = const(1000)  # for the commands that follow the last answer
_PATIENCE_MS = const(25_000)  # without an answer
_URGENT_RETRY_MS = const(30_000)
_IN_ORDER_BYTES = const(65_536)  # a longer backlog would hold up what is urgent


class Saver:
    @once
    def __init__(self, outbox: "Outbox", log: "FlashLog", read: "Callable[[object], None]", now: int) -> None:
        self.radio_on = True
        self._outbox = outbox
        self._log = log
        self._read = read
        self._woke_at = self._busy_at = self._answered_at = now
        self._answers = 0
        self._least_ms = _AFTER_BOOT_MS
        self._owed = False  # something urgent may not have reached the server

    def poll(self, now: int, urgent: bool, busy: bool) -> bool:
        """Whether the radio should be on. `busy` is for what is under way apart from the outbox."""
        outbox = self._outbox
        self._owed = urgent or (self._owed and not outbox.empty())
        if not self.radio_on:
            batch_due = since(now, self._woke_at) >= 1000 * BATCH_S - _EARLY_MS and outbox.oldest_in_ram()
            if not (urgent or batch_due or (self._owed and since(now, self._busy_at) >= _URGENT_RETRY_MS)):
                return False
            self.radio_on, self._least_ms = True, 0
            self._woke_at = self._answered_at = now
            # The server finds a pause across two messages only if it gets the earlier one first.
            outbox.in_order = self._log.used_bytes <= _IN_ORDER_BYTES
        if urgent or outbox.acknowledged != self._answers:
            self._answers, self._answered_at = outbox.acknowledged, now
        if urgent or busy or not outbox.empty():
            self._busy_at = now
        if since(now, self._woke_at) >= self._least_ms:
            self.radio_on = since(now, self._busy_at) < _LINGER_MS and since(now, self._answered_at) < _PATIENCE_MS
        return self.radio_on

    def doze(self) -> None:
        """Timers stand still in light sleep, so the FIFO is emptied before and after it."""
        self._empty_fifo()
        machine.lightsleep(_DOZE_MS)
        self._empty_fifo()

    def _empty_fifo(self) -> None:
        try:
            schedule(self._read, None)  # as a callback, so that the timer's own cannot interrupt it
        except RuntimeError:  # the queue is full of those
            pass
        breathe(0)
