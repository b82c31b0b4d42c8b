"""The envelope of every message, in both directions. docs/wire-format.md describes it byte by byte."""

from hashlib import sha256

from pulsetrain_firmware.support.compat import MICROPYTHON, TYPE_CHECKING, host_only

if TYPE_CHECKING:
    from typing import Any

VERSION = 2  # format 1 is the same without a bound or holes, and still carries all but the signal
TAG_BYTES = 8
KEY_BYTES = 32
MAX_MESSAGE_BYTES = 16384
MAX_MESSAGE_SAMPLES = 65535
MAX_HOLES = 128
WINDOW_SECONDS = 10
SAMPLE_BIAS = 32768  # the node holds a signed count plus this

# Kinds from the node.
SIGNAL = 0
REFINED = 1
GAP = 2
STATUS = 3
GONE = 4
PAPER = 5  # the first release's simulator sent it; it is stored, and shown as a gap
SYMPTOM = 6
FRAMES = 7
# Kinds from the server.
ACK = 8
SETTINGS = 9
DICTIONARY = 10
REFINE = 11
TRAIN = 12
WATCH = 13

# Flags of a message from the node.
PACED = 0x80  # acknowledge only once this is rebuilt and any commands that follow from it are sent
LIVE = 0x40
TRAINING = 0x20
TRAINING_END = 0x10
URGENT = 0x10  # without TRAINING: the samples may hold an alarm

LOSSLESS = 0  # every other quality is a PRDN target in tenths of a percent
DEFAULT_QUALITY = 90
MIN_QUALITY = 5
MAX_QUALITY = 250
MIN_BOUND_UV = 10  # on the error of any one sample; always even
MAX_BOUND_UV = 100

# Format 2's own byte holds half the bound, and these.
_HOLES = 0x40
_SECOND_LEAD = 0x80  # kept for a node that sends two: no reader may take such samples for the first lead's

LEADS = (
    "ECG", "I", "II", "III", "aVR", "aVL", "aVF", "V1",
    "V2", "V3", "V4", "V5", "V6", "MLII", "chest", "synthetic",
)  # fmt: skip
SYNTHETIC_LEAD = 15

NO_DATA = 0
LEAD_OFF = 1
OVERRUN = 2
DROPPED = 3
GAP_CAUSES = ("no data", "lead-off", "sampler overrun", "backlog full")

_INNER_PAD = b"\x36" * 32  # HMAC's, for the half of a block that the key leaves
_OUTER_PAD = b"\x5c" * 32


class WireError(ValueError):
    """Bytes that are not a valid, authentic message."""


def varints(*values: int) -> bytearray:
    packed = bytearray()
    for value in values:
        if value < 0:
            raise WireError("a field cannot be negative")
        while value > 127:
            packed.append(value & 127 | 128)
            value >>= 7
        packed.append(value)
    return packed


class Reader:
    """Reads fields from the front of `data`, refusing to pass its end or a field's limit."""

    def __init__(self, data: "bytes | memoryview") -> None:
        self._data = data
        self.position = 0

    def byte(self) -> int:
        if self.position >= len(self._data):
            raise WireError("the message is cut short")
        self.position += 1
        return self._data[self.position - 1]

    def varint(self, bits: int = 30) -> int:
        value = shift = 0
        while shift < bits:
            byte = self.byte()
            value |= (byte & 127) << shift
            shift += 7
            if byte < 128:
                if value >> bits:
                    break
                return value
        raise WireError("a field is out of range")

    def rest(self) -> bytes:
        return bytes(self._data[self.position :])


class SignalFormat:
    """How samples become seconds and millivolts: mV = (count - zero) * 1000 / gain_milli."""

    def __init__(self, rate_mhz: int, gain_milli: int, zero: int, bits: int) -> None:
        if not 125_000 <= rate_mhz <= 1_000_000:
            raise WireError("the rate must be from 125 to 1,000 Hz")
        if not 1000 <= gain_milli <= 1_000_000_000:
            raise WireError("the gain must be from 1 to 1,000,000 counts per mV")
        if not -(1 << 28) < zero < 1 << 28 or not 1 <= bits <= 32:
            raise WireError("the ADC's zero or resolution is out of range")
        self.rate_mhz = rate_mhz
        self.gain_milli = gain_milli
        self.zero = zero
        self.bits = bits

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SignalFormat) and self.pack() == other.pack()

    @host_only
    def __hash__(self) -> int:
        return hash(self.pack())

    def samples_in(self, milliseconds: int) -> int:
        return (self.rate_mhz // 1000 * milliseconds + 500) // 1000

    def window_start(self, window: int) -> int:
        """The first sample at or after the start of a ten-second window."""
        # In hundreds of windows and the rest, here and below: a product past 30 bits is garbage on a node.
        return window // 100 * self.rate_mhz + (window % 100 * self.rate_mhz + 99) // 100

    def window_of(self, sample: int) -> int:
        return sample // self.rate_mhz * 100 + sample % self.rate_mhz * 100 // self.rate_mhz

    def pack(self) -> bytes:
        zigzag = 2 * self.zero if self.zero >= 0 else -2 * self.zero - 1
        return bytes(varints(self.rate_mhz, self.gain_milli, zigzag, self.bits))

    @staticmethod
    def read(reader: Reader) -> "SignalFormat":
        rate, gain, zigzag, bits = reader.varint(), reader.varint(), reader.varint(), reader.varint()
        return SignalFormat(rate, gain, -(zigzag + 1 >> 1) if zigzag & 1 else zigzag >> 1, bits)


class Message:
    """One message without its tag. The fields after `body` travel only from the node."""

    def __init__(
        self,
        kind: int,
        stream: int,
        boot: int,
        sequence: int,
        body: bytes = b"",
        first: int = 0,
        count: int = 0,
        lead: int = 0,
        flags: int = 0,
        quality: int = DEFAULT_QUALITY,
        dictionary: int = 0,
        signal: "SignalFormat | None" = None,
        holes: "list[tuple[int, int]] | None" = None,
        bound_uv: int = 0,
    ) -> None:
        self.kind = kind
        self.stream = stream
        self.boot = boot
        self.sequence = sequence
        self.body = body
        self.first = first  # counted from the boot's first sample
        self.count = count
        self.lead = lead
        self.flags = flags
        self.quality = quality
        self.dictionary = dictionary
        self.signal = signal  # present when `dictionary` is 0; otherwise the dictionary holds it
        self.holes = holes  # the first sample and the length of each run that the body holds but was never measured
        self.bound_uv = bound_uv  # 0 in format 1, which has none


@host_only
def ends_training(message: Message) -> bool:
    return message.flags & (TRAINING | TRAINING_END) == TRAINING | TRAINING_END


@host_only
def is_pressing(message: Message) -> bool:
    """Someone watches these samples, or the node thinks them urgent."""
    return bool(message.flags & LIVE) or message.flags & (TRAINING | URGENT) == URGENT


def check_quality(quality: int) -> int:
    if quality != LOSSLESS and not MIN_QUALITY <= quality <= MAX_QUALITY:
        raise WireError("the quality must be lossless or a PRDN from 0.5 to 25")
    return quality


def check_bound(bound_uv: int) -> int:
    if bound_uv & 1 or not MIN_BOUND_UV <= bound_uv <= MAX_BOUND_UV:
        raise WireError("the bound must be an even number of microvolts from 10 to 100")
    return bound_uv


def bound_for(quality: int, most_uv: int = MAX_BOUND_UV) -> int:
    """100 µV at the default quality or coarser, and 10 less for each point of PRDN finer."""
    return min(most_uv, MIN_BOUND_UV + quality & ~1)


@host_only
def pack(message: Message) -> bytes:
    """The message's bytes, without a tag."""
    return bytes(_head(message)) + message.body


def _head(message: Message) -> bytearray:
    version = VERSION if message.bound_uv else 1
    data = varints(version << 4 | message.kind, message.stream, message.boot, message.sequence)
    if message.kind < ACK:
        data.append(message.flags | message.lead)
        data.append(message.quality)
        data.extend(varints(message.first, message.count, message.dictionary))
        if not message.dictionary:
            if message.signal is None:
                raise WireError("a message without a dictionary must carry its signal format")
            data.extend(message.signal.pack())
    if message.bound_uv:
        data.append(message.bound_uv >> 1 | (_HOLES if message.holes else 0))
    if message.holes:
        data.extend(varints(len(message.holes)))
        reached = message.first
        for first, count in message.holes:
            data.extend(varints(first - reached, count))
            reached = first + count
    return data


def _read_holes(reader: Reader, message: Message) -> "list[tuple[int, int]]":
    number, reached, holes = reader.varint(), message.first, []
    if not 0 < number <= MAX_HOLES:
        raise WireError("a message lists from 1 to 128 holes")
    for _ in range(number):
        first, count = reached + reader.varint(), reader.varint()
        reached = first + count
        if not count or reached > message.first + message.count:
            raise WireError("a hole lies outside its message")
        holes.append((first, count))
    return holes


def unpack(data: "bytes | memoryview") -> Message:
    """The inverse of `pack`."""
    reader = Reader(data)
    opening = reader.byte()
    if not 1 <= opening >> 4 <= VERSION:
        raise WireError("wire format %d is not known to this release" % (opening >> 4))
    kind = opening & 15
    if kind > WATCH:
        raise WireError("message kind %d is not known" % kind)
    message = Message(kind, reader.varint(), reader.varint(), reader.varint())
    if kind < ACK:
        flags_and_lead = reader.byte()
        message.flags = flags_and_lead & 0xF0
        message.lead = flags_and_lead & 15
        message.quality = check_quality(reader.byte())
        message.first = reader.varint(40)
        message.count = reader.varint()
        message.dictionary = reader.varint()
        if kind != GAP and message.count > MAX_MESSAGE_SAMPLES:
            raise WireError("a message holds at most 65,535 samples")
        if not message.dictionary:
            message.signal = SignalFormat.read(reader)
    if opening >> 4 > 1:
        extras = reader.byte()
        if kind > REFINED or extras & _SECOND_LEAD:
            raise WireError("this release knows format 2 only for the signal of a node's first lead")
        message.bound_uv = check_bound(2 * (extras & _HOLES - 1))
        if extras & _HOLES:
            message.holes = _read_holes(reader, message)
    message.body = reader.rest()
    return message


def _tag(key: bytes, data: memoryview) -> bytes:
    """HMAC-SHA256, of which the first TAG_BYTES are sent. MicroPython has no hmac module."""
    if len(key) != KEY_BYTES:
        raise WireError("a key has 32 bytes")
    if not MICROPYTHON:
        return __import__("hmac").digest(key, data, "sha256")  # type: ignore[no-any-return]
    pad = bytearray(KEY_BYTES)
    inner = _keyed(key, pad, _INNER_PAD)
    inner.update(data)
    outer = _keyed(key, pad, _OUTER_PAD)
    outer.update(inner.digest())
    digest: bytes = outer.digest()
    return digest


def _keyed(key: bytes, scratch: bytearray, pad: bytes) -> "Any":
    for at in range(KEY_BYTES):
        scratch[at] = key[at] ^ pad[0]
    hashed = sha256(scratch)
    hashed.update(pad)
    return hashed


def seal(key: bytes, message: Message) -> bytes:
    """The MQTT payload: the message and its tag."""
    head = _head(message)
    payload: Any = bytearray(len(head) + len(message.body) + TAG_BYTES)
    payload[: len(head)] = head
    payload[len(head) : -TAG_BYTES] = message.body
    payload[-TAG_BYTES:] = _tag(key, memoryview(payload)[:-TAG_BYTES])[:TAG_BYTES]
    # A node's heap may have no room for a second copy, and nothing there changes a payload.
    return payload if MICROPYTHON else bytes(payload)  # type: ignore[no-any-return]


def unseal(key: bytes, payload: bytes) -> Message:
    """Check a payload's size and tag, then unpack it."""
    if not TAG_BYTES < len(payload) <= MAX_MESSAGE_BYTES:
        raise WireError("a message has 9 to 16,384 bytes")
    data = memoryview(payload)[:-TAG_BYTES]
    expected, difference = _tag(key, data), 0
    for at in range(TAG_BYTES):
        difference |= expected[at] ^ payload[at - TAG_BYTES]  # no early exit, so timing tells nothing
    if difference:
        raise WireError("the authentication tag is wrong")
    return unpack(data)


def uplink_topic(node: str) -> str:
    return "pt/" + node + "/up"


def downlink_topic(node: str) -> str:
    return "pt/" + node + "/down"
