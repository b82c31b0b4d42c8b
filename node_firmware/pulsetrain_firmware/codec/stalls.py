"""Keeps track of the short holes that a stalled processor leaves in the samples.

The node draws a straight line through each, so that the beat detector, the window and the message go on. The
message lists its holes, and the server shows them as gaps.
"""

from pulsetrain_firmware.protocol.wire import MAX_HOLES
from pulsetrain_firmware.support.compat import const, once

LONGEST_HOLE_MS = const(100)
# Each sample of a hole needs this many measured ones before it, or the rhythm would be judged on straight lines.
_PRICE = const(4)


class Stalls:
    @once
    def __init__(self, longest: int) -> None:
        self.missing = 0  # samples of the hole that is still open
        self._longest = longest
        self._credit = 0
        self._holes: list[int] = []  # the first sample and the length of each

    def earn(self, measured: int) -> None:
        self._credit = min(self._credit + measured, 2 * _PRICE * self._longest)

    def admit(self, count: int, needed_from: int) -> bool:
        """Whether the open hole may grow by so many samples. Holes that end by `needed_from` are forgotten."""
        holes, missing = self._holes, self.missing + count
        while holes and holes[0] + holes[1] <= needed_from:
            holes.pop(0)
            holes.pop(0)
        if missing > self._longest or _PRICE * missing > self._credit or len(holes) == 2 * MAX_HOLES:
            return False
        self.missing = missing
        return True

    def close(self, first: int) -> int:
        """Samples have come again. Returns the length of the hole that began at `first`."""
        count, self.missing = self.missing, 0
        self._credit -= _PRICE * count
        self._holes.append(first)
        self._holes.append(count)
        return count

    def abandon(self) -> int:
        """A true gap begins. Returns how many samples of it are already missing."""
        count = self.missing
        self.missing = self._credit = 0
        return count

    def within(self, first: int, end: int) -> "list[tuple[int, int]] | None":
        """The holes of a message: the first sample and the length of each."""
        found = None
        for at in range(0, len(self._holes), 2):
            start, stop = max(self._holes[at], first), min(self._holes[at] + self._holes[at + 1], end)
            if start < stop:
                found = found or []
                found.append((start, stop - start))
        return found
