"""Tells a node's backlog from what it records now, by the order and pace of its messages. No clock is trusted."""

from pulsetrain_firmware.protocol import wire

_IN_FLIGHT = 8  # messages of a backlog that a node has unanswered
_FASTEST_HZ = 1000
_LEAST_S = 0.05  # that a message counts for
_BURST_S = 100  # at the fastest rate; a battery saver's batch at 250 Hz counts for 75


class Triage:
    """One node's. A node sends its newest message first, and then its backlog from the oldest on."""

    def __init__(self) -> None:
        self._newest = self._late = (-1, 0)  # a boot and a sequence
        self._busy_until = 0.0

    def is_late(self, message: wire.Message, now: float) -> bool:
        if message.flags & wire.PACED:
            return False  # it sends nothing more until this is rebuilt
        name = (message.boot, message.sequence)
        if name < self._newest:
            # One that was merely lost on the way is near the newest, and follows no late one.
            if late := _far_after(self._newest, name) or not _far_after(name, self._late):
                self._late = name
            return late
        if _far_after(name, self._newest):
            self._busy_until, self._late = now, (-1, 0)
        self._newest = name
        cost = max(_LEAST_S, 0 if message.kind == wire.GAP else message.count / _FASTEST_HZ)
        if self._busy_until - now > _BURST_S:
            return True
        self._busy_until = max(self._busy_until, now) + cost
        return False


def _far_after(name: tuple[int, int], other: tuple[int, int]) -> bool:
    return name > (other[0], other[1] + _IN_FLIGHT)
