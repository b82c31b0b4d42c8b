"""When to try again after a failure."""

import os

from pulsetrain_firmware.support.ticks import since


class Backoff:
    """Waits that double up to a limit. Chance cuts each by up to half, so nodes do not retry in step."""

    def __init__(self, first_ms: int, limit_ms: int) -> None:
        self._first_ms = first_ms
        self._limit_ms = limit_ms
        self._failed_at = 0
        self.reset()

    def reset(self) -> None:
        self._next_ms = self._first_ms
        self._wait_ms = 0

    def fail(self, now: int) -> None:
        self._failed_at = now
        self._wait_ms = self._next_ms - (self._next_ms * os.urandom(1)[0] >> 9)
        self._next_ms = min(2 * self._next_ms, self._limit_ms)

    def due(self, now: int) -> bool:
        return since(now, self._failed_at) >= self._wait_ms
