"""Rebuilds waveforms from the stored messages."""

import threading
from collections import OrderedDict
from collections.abc import Iterator
from functools import lru_cache

from sqlalchemy import Connection, bindparam, select

from pulsetrain_firmware.protocol import wire
from pulsetrain_reconstructor.decoding.decoder import Piece
from pulsetrain_reconstructor.paper.learned import load_dictionary
from pulsetrain_reconstructor.paper.profiles import WITH_SAMPLES, AnyDictionary, decode
from pulsetrain_server.store.rows import BootRow
from pulsetrain_server.store.schema import dictionaries, messages

CACHED_DICTIONARIES = 12_000  # about 20 kB each
_RECENT_SAMPLES = 8_000_000  # four bytes each

_DICTIONARY = select(dictionaries.c.data).where(
    dictionaries.c.stream_id == bindparam("stream"), dictionaries.c.number == bindparam("wanted")
)
_OVERLAPPING = (
    select(*messages.c["kind", "data", "rebuilt"])
    .where(
        messages.c.boot_id == bindparam("boot"),
        messages.c.first.between(bindparam("lowest"), bindparam("highest")),
        messages.c.first + messages.c.count > bindparam("start"),
        messages.c.count > 0,
    )
    .order_by(messages.c.first, messages.c.sequence)
)


@lru_cache(maxsize=256)
def signal_of(packed: bytes) -> wire.SignalFormat:
    return wire.SignalFormat.read(wire.Reader(packed))


def _overlapping(
    connection: Connection, boot: BootRow, first: int, stop: int, kinds: tuple[int, ...]
) -> list[tuple[bytes, bytes | None]]:
    span = {"boot": boot.id, "lowest": first - boot.longest, "highest": stop - 1, "start": first}
    return [(data, rebuilt) for kind, data, rebuilt in connection.execute(_OVERLAPPING, span) if kind in kinds]


class Rebuilder:
    """A stored dictionary never changes and its numbers are never used again, so caching is safe."""

    def __init__(self) -> None:
        self._cache: OrderedDict[tuple[int, int], AnyDictionary] = OrderedDict()
        self._recent: OrderedDict[tuple[int, bytes], list[Piece]] = OrderedDict()  # by boot and stored bytes
        self._recent_samples = 0
        self._lock = threading.Lock()

    def dictionary(self, connection: Connection, stream_id: int, number: int) -> AnyDictionary | None:
        if not number:
            return None
        key = (stream_id, number)
        with self._lock:
            if key in self._cache:
                self._cache.move_to_end(key)
                return self._cache[key]
        data = connection.scalar(_DICTIONARY, {"stream": stream_id, "wanted": number})
        if data is None:
            return None
        dictionary = load_dictionary(data)
        with self._lock:
            self._cache[key] = dictionary
            if len(self._cache) > CACHED_DICTIONARIES:
                self._cache.popitem(last=False)
        return dictionary

    def remember(self, boot: BootRow, data: bytes, pieces: list[Piece]) -> None:
        """Keep a new message's pieces at hand, for the rest of its window and for those who watch."""
        with self._lock:
            if (boot.id, data) not in self._recent:
                self._recent[boot.id, data] = pieces
                self._recent_samples += sum(len(piece.mv) for piece in pieces)
            while self._recent_samples > _RECENT_SAMPLES:
                self._recent_samples -= sum(len(piece.mv) for piece in self._recent.popitem(last=False)[1])

    def stored(
        self, connection: Connection, boot: BootRow, first: int, stop: int, kinds: tuple[int, ...] = WITH_SAMPLES
    ) -> Iterator[tuple[wire.Message, AnyDictionary | None, bytes | None]]:
        """Every message that overlaps a range of a boot's samples, with its dictionary and what was rebuilt of it."""
        for data, rebuilt in _overlapping(connection, boot, first, stop, kinds):
            message = wire.unpack(data)
            yield message, self.dictionary(connection, boot.stream_id, message.dictionary), rebuilt

    def pieces(
        self, connection: Connection, boot: BootRow, first: int, stop: int, kinds: tuple[int, ...] = WITH_SAMPLES
    ) -> list[Piece]:
        """Every piece that overlaps that range."""
        found: list[Piece] = []
        for data, rebuilt in _overlapping(connection, boot, first, stop, kinds):
            if (pieces := self._recent.get((boot.id, data))) is None:
                message = wire.unpack(data)
                dictionary = self.dictionary(connection, boot.stream_id, message.dictionary)
                pieces = decode(message, signal_of(boot.signal), dictionary, rebuilt)[0]
            found += pieces
        return [piece for piece in found if piece.first < stop and piece.first + len(piece.mv) > first]
