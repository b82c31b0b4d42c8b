"""The paper profile: each beat's frame goes out as the published y and p. A node loads this only when told to.

A message holds the samples from midway between two beats to midway between two later ones. What no frame covers,
the node sends exactly.
"""

from pulsetrain_firmware.protocol import checks, frames, wire
from pulsetrain_firmware.protocol.frames import BEAT_REACH, FRAME, HALF, QRS_REACH
from pulsetrain_firmware.protocol.templates import zeros
from pulsetrain_firmware.support.compat import TYPE_CHECKING, const
from pulsetrain_firmware.support.memory import tidy

if TYPE_CHECKING:
    from array import array

    from pulsetrain_firmware.codec.encoder import Encoder
    from pulsetrain_firmware.codec.history import History
    from pulsetrain_firmware.codec.stalls import Stalls

PERCENTILE = const(60)
_MOST_MEASUREMENTS = const(
    1024
)  # in a message, which then has about 1.5 kB; fewer where a short ring shows a small heap
_RING_MARGIN_MS = const(500)


def _percentile(frame: "array[int]", total: int) -> int:
    """Of FRAME times each distance from the mean. It halves a range, since a sorted copy would not fit the heap."""
    low, high = 0, FRAME * (max(frame) - min(frame))
    while low < high:
        middle, within, below, above = low + high >> 1, 0, low, high
        for value in frame:
            distance = abs(FRAME * value - total)
            if distance <= middle:
                within += 1
                if distance > below:
                    below = distance
            elif distance < above:
                above = distance
        if within > FRAME * PERCENTILE // 100:
            high = below
        else:
            low = above
    return low


def _find_edges(frame: "array[int]", edges: "array[int]") -> None:
    """Where p changes. It is 1 at the samples furthest from the frame's mean."""
    total, count = sum(frame), 0
    threshold = _percentile(frame, total)
    for at in range(FRAME):
        if (abs(FRAME * frame[at] - total) >= threshold) != count & 1:
            edges[count] = at
            count += 1
    edges[count] = FRAME


class Framer:
    def __init__(
        self, settings: bytes, signal: wire.SignalFormat, history: "History", stalls: "Stalls", encoder: "Encoder"
    ) -> None:
        reader = wire.Reader(settings)
        self._ratio = frames.check_ratio(reader.varint())
        self._improved, self.dictionary = reader.varint(), reader.varint()
        self._signal = signal
        self._history = history
        self._stalls = stalls
        self._encoder = encoder
        self._frame, self._y = zeros("i", FRAME), zeros("i", FRAME // self._ratio)
        self._edges = zeros("H", FRAME + 1)
        self.framed: list[int] = []

    def plan(self, first: int, known: int, longest: int) -> int:
        """Decide on the samples from `first` on, given the beats before `known`. With `longest` 0, none may wait.

        If a message is due, `framed` lists its beats and its end is returned. Otherwise this returns the end of
        the samples that no frame will cover, which is `first` if there are none, or 0 if no beat is in sight.
        """
        tidy()
        history, beats, end = self._history, self._settled_beats(first, known), first
        framed = self.framed
        framed.clear()
        for index, beat in enumerate(beats):
            start, stop = beat - HALF, beat + HALF
            if start > end:
                return start
            if index + 1 < len(beats):
                stop = min(stop, (beat + beats[index + 1] + 1) // 2)
            elif longest and known < beat + FRAME:
                break
            if longest and history.end < start + FRAME:
                break
            if history.stretch_at(start)[1] < start + FRAME or self._stalls.within(start, start + FRAME):
                if framed:
                    return end
            elif index and not framed:
                return (beats[index - 1] + beat + 1) // 2
            else:
                framed.append(beat)
                end = stop
                full = (len(framed) + 1) * len(self._y) > min(_MOST_MEASUREMENTS, history.size // 6)
                if full or end == start + FRAME or end - first >= longest > 0:
                    return end
        else:
            return end if framed else 0
        if history.end - first + HALF + self._signal.samples_in(_RING_MARGIN_MS) > history.size:
            return end
        framed.clear()
        return first

    def _settled_beats(self, first: int, known: int) -> "list[int]":
        history, encoder, beats = self._history, self._encoder, [first - 1]
        for index in range(len(history.beats)):
            if first <= history.beats[index] < known:
                if history.choices[index] < 0:
                    encoder.matcher.match(index, encoder.templates)
                if history.beats[index] > beats[-1]:
                    beats.append(history.beats[index])
        return beats[1:]

    def pack(self, first: int, end: int) -> bytes:
        """The body for what `plan` has framed."""
        history, encoder, framed = self._history, self._encoder, self.framed
        coder = frames.FrameCoder(encoder.coder, encoder.reserve, 0)
        level = coder.head(self._ratio, self._improved, self._sample(first))[2]
        before = [beat for beat in history.beats if first - BEAT_REACH <= beat < first][-1:]
        after = [beat for beat in history.beats if end <= beat < end + BEAT_REACH][:1]
        base = self._sample(framed[0] - QRS_REACH) + self._sample(framed[0] + QRS_REACH) >> 1
        qrs = [self._sample(framed[0] + at) - base for at in range(-QRS_REACH, QRS_REACH + 1, 2)]
        coder.beats(first, before + framed + after, qrs)
        frame = self._frame
        for beat in framed:
            tidy()
            for at in range(FRAME):
                frame[at] = self._sample(beat - HALF + at) - level
            _find_edges(frame, self._edges)
            edges = coder.pulses(self._edges)
            coder.add_complexes(frame, beat, -1)
            frames.measure(frame, edges, self._ratio, self._y)
            coder.measurements(self._y)
        signal, flat = self._signal, zeros("H", 1)
        flat[0] = level
        while first < end:
            count = min(end, signal.window_start(signal.window_of(first) + 1)) - first
            number = frames.checks_for(count, signal.window_start(1))
            sums = self._checks(number, first, count, history.samples)
            for total, of_level in zip(sums, self._checks(number, first, count, flat)):
                coder.check(total - of_level)
            first += count
        return encoder.finish()

    def _sample(self, at: int) -> int:
        return self._history.samples[at % self._history.size]

    def _checks(self, number: int, first: int, count: int, ring: "array[int]") -> "array[int]":
        sums = zeros("i", number)
        for check in range(number):
            sums[check] = checks.SUM_BIAS
        checks.add_checks(sums, number, checks.first_draw(first), ring, len(ring), first % len(ring), count)
        return sums
