"""The small message bodies: the node's status, and the server's commands."""

from pulsetrain_firmware.protocol.wire import (
    DEFAULT_QUALITY,
    MAX_BOUND_UV,
    Reader,
    WireError,
    check_bound,
    check_quality,
    varints,
)
from pulsetrain_firmware.support.compat import host_only

DEFAULT_INTERVAL_S = 30
MAX_INTERVAL_S = 60
TRAINING_S = 120
MAX_WATCH_S = 600


class Status:
    """The node's clock and health at the message's first sample. Zero means unknown in every field."""

    def __init__(
        self,
        unix_ms: int = 0,
        battery_mv: int = 0,
        signal_loss_db: int = 0,
        free_heap: int = 0,
        ring_samples: int = 0,
        idf_free: int = 0,
        idf_largest: int = 0,
        batch_s: int = 0,
    ) -> None:
        self.unix_ms = unix_ms
        self.battery_mv = battery_mv
        self.signal_loss_db = signal_loss_db  # minus the RSSI in dBm
        self.free_heap = free_heap
        self.ring_samples = ring_samples  # how far back the node can refine
        self.idf_free = idf_free  # ESP-IDF's own heap, from which Wi-Fi and TLS draw
        self.idf_largest = idf_largest
        self.batch_s = batch_s  # for how long the radio rests between batches; 0 if it stays on

    def pack(self) -> bytes:
        data = varints(self.unix_ms, self.battery_mv, self.signal_loss_db, self.free_heap, self.ring_samples)
        if self.idf_free or self.batch_s:
            data.extend(varints(self.idf_free, self.idf_largest, self.batch_s))
        return bytes(data)

    @staticmethod
    @host_only
    def unpack(body: bytes) -> "Status":
        reader = Reader(body)
        fields = [reader.varint(45), reader.varint(), reader.varint(), reader.varint(), reader.varint()]
        if reader.position < len(body):
            fields += [reader.varint(), reader.varint(), reader.varint()]
        return Status(*fields)


class Settings:
    """What the node should be doing. Stream 0 means that it monitors nobody."""

    def __init__(
        self,
        stream: int,
        quality: int = DEFAULT_QUALITY,
        interval_s: int = DEFAULT_INTERVAL_S,
        bound_uv: int = MAX_BOUND_UV,
        paper: bytes = b"",
    ) -> None:
        if not 1 <= interval_s <= MAX_INTERVAL_S:
            raise WireError("the message interval must be from 1 to 60 s")
        self.stream = stream
        self.quality = check_quality(quality)
        self.interval_s = interval_s
        self.bound_uv = check_bound(bound_uv)  # a fine quality may hold samples tighter still
        self.paper = paper  # in the paper profile, varints: the ratio, 1 for the improved decoder, and a dictionary

    def pack(self) -> bytes:
        return bytes(varints(self.stream, self.quality, self.interval_s, self.bound_uv)) + self.paper

    @staticmethod
    def unpack(body: bytes) -> "Settings":
        reader = Reader(body)
        stream, quality, interval_s = reader.varint(), reader.varint(), reader.varint()
        bound_uv = reader.varint() if reader.position < len(body) else MAX_BOUND_UV
        return Settings(stream, quality, interval_s, bound_uv, reader.rest())


def pack_refine(first: int, count: int, quality: int) -> bytes:
    """Ask for samples again at a finer quality."""
    return bytes(varints(first, count, quality))


def unpack_refine(body: bytes) -> "tuple[int, int, int]":
    reader = Reader(body)
    return reader.varint(40), reader.varint(16), check_quality(reader.varint())


def pack_number(value: int) -> bytes:
    """The body of TRAIN and WATCH (seconds), of GAP (its cause) and of an ACK that answers several."""
    return bytes(varints(value))


def unpack_number(body: bytes) -> int:
    return Reader(body).varint()
