"""The paper profile: after three lossless minutes, each beat's frame goes out as the published y and p.

It is there to measure the paper's method on the wire. Nothing checks its quality, so it is not for patients.
"""

from pulsetrain_firmware.node import Node
from pulsetrain_firmware.protocol import wire
from pulsetrain_firmware.support.compat import const

FRAME = const(512)
PERCENTILE = const(60)
OPENING_S = const(180)


def pack_frame(frame: "list[int]", ratio: int) -> bytes:
    """The nominal ratio, p as 512 bits, and each measurement as its change from the last."""
    total = sum(frame)
    distances = [abs(FRAME * value - total) for value in frame]
    threshold = sorted(distances)[FRAME * PERCENTILE // 100]
    ones = [at for at in range(FRAME) if distances[at] >= threshold]
    body = bytearray(1 + FRAME // 8)
    body[0] = ratio
    for at in ones:
        body[1 + (at >> 3)] |= 1 << (at & 7)
    last = 0
    for shift in range(0, FRAME // ratio * ratio, ratio):
        measurement = sum([frame[(at + shift) % FRAME] for at in ones])
        change, last = measurement - last, measurement
        body.extend(wire.varints(2 * change if change >= 0 else -2 * change - 1))
    return bytes(body)


def unpack_frame(body: bytes) -> "tuple[int, list[int], list[int]]":
    """The ratio, p and y."""
    reader = wire.Reader(body)
    ratio = reader.byte()
    if not ratio:
        raise wire.WireError("a frame's ratio cannot be zero")
    pulses = [byte >> bit & 1 for byte in [reader.byte() for _ in range(FRAME // 8)] for bit in range(8)]
    y = [0]
    for _ in range(FRAME // ratio):
        change = reader.varint()
        y.append(y[-1] + (-(change + 1 >> 1) if change & 1 else change >> 1))
    return ratio, pulses, y[1:]


class PaperNode(Node):
    ratio = 8
    longest_hole_ms = 0  # a frame cannot say which of its samples were never measured
    _framed = -1  # the newest beat that has been sent

    def _encode(self, everything: bool) -> None:
        history, training_end = self._history, self.signal.window_start(OPENING_S // wire.WINDOW_SECONDS)
        if self._encoded < training_end:
            self._training_until = training_end + 1  # never reached, so the server learns no templates
            super()._encode(everything)
        if self._encoded < training_end:
            return
        for beat in history.beats:
            first = beat - FRAME // 2
            if beat > max(self._framed, training_end) and history.stretch_at(first)[1] >= first + FRAME:
                frame = [history.samples[at % history.size] - wire.SAMPLE_BIAS for at in range(first, first + FRAME)]
                self._send(wire.PAPER, first, FRAME, pack_frame([v - self.signal.zero for v in frame], self.ratio))
                self._framed = beat
        self._encoded = self._sent = history.end
