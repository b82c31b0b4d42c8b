"""Holds each message until the server itself acknowledges it: first in RAM, then in the flash log."""

from pulsetrain_firmware.protocol.wire import Reader, WireError
from pulsetrain_firmware.storage.losses import Losses
from pulsetrain_firmware.support.compat import TYPE_CHECKING, const, once
from pulsetrain_firmware.support.ticks import since

if TYPE_CHECKING:
    from pulsetrain_firmware.protocol.wire import SignalFormat
    from pulsetrain_firmware.storage.flashlog import FlashLog

_WINDOW = const(8)  # backlog messages in flight, at most
_WINDOW_BYTES = const(4096)
_ENTRY_BYTES = const(96)  # the heap that a held message takes beyond its payload
_LONGEST_WAIT = const(12)  # times resend_ms
_TRIES_BEFORE_SKIPPING = const(4)
_REMEMBERED_ACKS = const(16)


class _Entry:
    def __init__(self, name: "tuple[int, int]", payload: bytes, now: int) -> None:
        self.name = name  # boot and sequence
        self.payload = payload  # empty for a message that is read from flash at each try
        self.size = len(payload)
        self.offset = 0
        self.made_at = self.sent_at = now
        self.tries = self.first_turn = 0
        self.turn = 0  # its place in the order of sending; 0 until it is sent on this connection


def _name(payload: bytes) -> "tuple[int, int]":
    reader = Reader(payload)
    reader.byte()
    reader.varint()
    return reader.varint(), reader.varint()


def _remove(entries: "list[_Entry]", name: "tuple[int, int]") -> int:
    """The turn of the message of this name, or -1 if it was not there."""
    turn = -1
    for at in range(len(entries) - 1, -1, -1):
        if entries[at].name == name:
            turn = entries.pop(at).turn
    return turn


class Outbox:
    """While the server answers within `hold_ms`, the flash is never written."""

    @once
    def __init__(
        self,
        key: bytes,
        signal: "SignalFormat",
        log: "FlashLog | None" = None,
        ram_bytes: int = 4096,
        hold_ms: int = 20_000,
        resend_ms: int = 7000,
    ) -> None:
        self._key = key
        self._signal = signal
        self._log = log
        self._ram_bytes = ram_bytes
        self._hold_ms = hold_ms
        self._resend_ms = resend_ms
        self._live: list[_Entry] = []
        self._backlog: list[_Entry] = []  # those of the oldest segment that are in flight
        self._offset = 0  # where that segment's next message lies
        self._late_acks: list[tuple[int, int]] = []
        self._window = 1  # it opens with each answer, so that nodes which return together do not flood the server
        self._now = -1
        self._failed_at = -1
        self._turn = self._answered_turn = 0
        self.in_order = False  # whether live data waits for the backlog
        self.acknowledged = self.resends = self.dropped = self.flash_errors = 0

    def put(self, boot: int, sequence: int, payload: bytes) -> None:
        self._live.append(_Entry((boot, sequence), payload, self._now))
        if not self._hold_ms or (len(self._live) > 1 and self._held_bytes() > self._ram_bytes):
            self._make_room()

    def acknowledge(self, boot: int, sequence: int) -> None:
        name = (boot, sequence)
        turn = _remove(self._live, name)
        if (backlog_turn := _remove(self._backlog, name)) >= 0:
            turn, self._window = max(turn, backlog_turn), min(self._window + 1, _WINDOW)
        if turn < 0:
            # It may have gone to flash while its answer was on the way.
            if name not in self._late_acks:
                self._late_acks = self._late_acks[1 - _REMEMBERED_ACKS :] + [name]
            return
        self.acknowledged += 1
        self._answered_turn = max(self._answered_turn, turn)
        for entries in (self._live, self._backlog):
            for entry in entries:
                if entry.turn > turn:
                    entry.sent_at = self._now  # it was queued behind this one: slow, not lost

    def empty(self) -> bool:
        return not self._live and (self._log is None or self._log.empty())

    def oldest_in_ram(self) -> "tuple[int, int] | None":
        return self._live[0].name if self._live else None

    def tick(self, now: int) -> None:
        """Tell the outbox the time, and let it move to flash what has waited too long."""
        if self._now < 0:
            for entry in self._live:
                entry.made_at = now
        self._now = now
        resting = self._failed_at >= 0 and since(now, self._failed_at) < self._resend_ms
        if self._live and since(now, self._live[0].made_at) >= self._hold_ms and not resting:
            self.spill()

    def reconnected(self) -> None:
        """Whatever was in flight died with the old connection."""
        self._window = _WINDOW if self.in_order else 1
        for entry in self._live + self._backlog:
            entry.turn = 0

    def take(self) -> "bytes | None":
        """The next payload to publish, if one is due: live data first, then the backlog, oldest first."""
        log = None if self._log is None or self._log.empty() else self._log
        if not (log and self.in_order):
            for entry in self._live:
                if self._due(entry):
                    return self._send(entry, entry.payload)
        try:
            return self._take_backlog(log) if log else None
        except OSError:
            self.flash_errors += 1
            self.in_order = False
            return None

    def spill(self) -> bool:
        """Move everything in RAM to flash, dropping the oldest backlog if that is full."""
        log = self._log
        if log is None:
            return False
        payloads = [entry.payload for entry in self._live]
        try:
            for _ in range(4):
                if log.has_room(payloads) or log.empty():
                    break
                self._drop_oldest(log)
            log.append(payloads)
        except OSError:
            self.flash_errors += 1
            self._failed_at = self._now
            return False
        # Emptied, not dropped: a stale pointer to either list on the C stack would keep every payload.
        payloads.clear()
        self._live.clear()
        self._failed_at = -1
        return True

    def _held_bytes(self) -> int:
        return sum(entry.size + _ENTRY_BYTES for entry in self._live)

    def _make_room(self) -> None:
        if self.spill() or self._held_bytes() <= 2 * self._ram_bytes or len(self._live) < 2:
            return
        losses = Losses(self._key, self._signal)
        while len(self._live) > 1 and self._held_bytes() > self._ram_bytes:
            losses.add(self._live.pop(0).payload)
        self.dropped += losses.count
        self._live = [_Entry(_name(each), each, self._now) for each in losses.payloads()] + self._live

    def _drop_oldest(self, log: "FlashLog") -> None:
        losses = Losses(self._key, self._signal)
        record = log.read(self._backlog[0].offset if self._backlog else self._offset)
        while record is not None:
            losses.add(record[0])
            record = log.read(record[1])
        log.seal()
        log.append(losses.payloads())  # first, so that a power cut between the two loses no record of it
        self._next_segment(log)
        self.dropped += losses.count

    def _next_segment(self, log: "FlashLog") -> None:
        self._backlog = []
        self._offset = 0
        log.delete_oldest()

    def _due(self, entry: _Entry) -> bool:
        if not entry.turn:
            return True
        return since(self._now, entry.sent_at) >= self._resend_ms * min(1 << entry.tries - 1, _LONGEST_WAIT)

    def _send(self, entry: _Entry, payload: bytes) -> bytes:
        if entry.tries:
            self.resends += 1
            self._window = 1
        self._turn += 1
        entry.turn = self._turn
        entry.first_turn = entry.first_turn or self._turn
        entry.tries = min(entry.tries + 1, 8)
        entry.sent_at = self._now
        return payload

    def _take_backlog(self, log: "FlashLog") -> "bytes | None":
        for entry in self._backlog:
            if self._due(entry):
                record = log.read(entry.offset)
                ignored = entry.tries >= _TRIES_BEFORE_SKIPPING and entry.first_turn < self._answered_turn
                if record is not None and not ignored:
                    return self._send(entry, record[0])
                if record is not None:  # the server answers others, so this one must not hold up the rest
                    log.seal()
                    log.append([record[0]])
                self._backlog.remove(entry)
                return None
        while len(self._backlog) < self._window and sum(entry.size for entry in self._backlog) < _WINDOW_BYTES:
            record = log.read(self._offset)
            if record is None:
                if self._backlog:
                    return None
                self._next_segment(log)
                if log.empty():
                    return None
                continue
            payload, offset, self._offset = record[0], self._offset, record[1]
            try:
                entry = _Entry(_name(payload), b"", self._now)
            except WireError:
                continue
            if entry.name in self._late_acks:
                self.acknowledged += 1
                continue
            entry.size = len(payload)
            entry.offset = offset
            self._backlog.append(entry)
            return self._send(entry, payload)
        return None
