"""What is kept of messages that must be dropped: a GAP for each run of samples, each boot's clock, and symptoms."""

from pulsetrain_firmware.protocol import wire
from pulsetrain_firmware.support.compat import const

_EXACT_RUNS = const(8)  # past this, a boot's runs are joined; samples that still arrive win over the gap
_MOST_KEPT = const(16)
_HEADER_BYTES = 96 + 4 * wire.MAX_HOLES  # more than a status, or an envelope with all its holes


class Losses:
    def __init__(self, key: bytes, signal: wire.SignalFormat) -> None:
        self._key = key
        self._signal = signal
        self._gaps: list[wire.Message] = []
        self._clocks: list[wire.Message] = []
        self._symptoms: list[wire.Message] = []
        self.count = 0

    def add(self, payload: bytes) -> None:
        try:
            message = wire.unpack(memoryview(payload)[: min(len(payload) - wire.TAG_BYTES, _HEADER_BYTES)])
        except wire.WireError:
            return
        if message.kind == wire.STATUS:
            self._clocks = [each for each in self._clocks if each.boot != message.boot][1 - _MOST_KEPT :]
            self._clocks.append(message)
        elif message.kind == wire.SYMPTOM:
            self._symptoms = self._symptoms[1 - _MOST_KEPT :] + [message]
        elif message.kind in (wire.SIGNAL, wire.FRAMES, wire.GAP) and message.count:
            self.count += message.kind != wire.GAP
            self._cover(message)

    def _cover(self, message: wire.Message) -> None:
        end = message.first + message.count
        for gap in self._gaps:
            touching = message.first <= gap.first + gap.count and gap.first <= end
            if gap.boot == message.boot and (touching or len(self._gaps) >= _EXACT_RUNS):
                end = max(end, gap.first + gap.count)
                gap.first = min(gap.first, message.first)
                gap.count = end - gap.first
                # The server ignores a sequence that it has seen; the last is the least likely one.
                gap.sequence = max(gap.sequence, message.sequence)
                gap.signal = gap.signal or message.signal
                gap.body = bytes((wire.DROPPED,))
                return
        if message.kind != wire.GAP:
            message.body = bytes((wire.DROPPED,))
        message.kind = wire.GAP
        message.flags &= wire.PACED
        message.dictionary = message.bound_uv = 0
        message.holes = None
        self._gaps = self._gaps[1 - _MOST_KEPT :] + [message]

    def payloads(self) -> "list[bytes]":
        for gap in self._gaps:
            formats = [each.signal for each in self._clocks if each.boot == gap.boot]
            gap.signal = gap.signal or (formats[0] if formats else self._signal)
        return [wire.seal(self._key, message) for message in self._clocks + self._symptoms + self._gaps]
