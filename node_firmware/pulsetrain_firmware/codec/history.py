"""The recent past that the node encodes and refines from: a ring of samples, their beats and their gaps."""

from pulsetrain_firmware.protocol.templates import zeros
from pulsetrain_firmware.support.compat import TYPE_CHECKING, micropython, once, ptr16

if TYPE_CHECKING:
    from array import array

SHORTEST_RING = 3328  # at 250 Hz, a window with the beats around it
UNALIGNED = -1
UNMATCHED = -2  # aligned under an older dictionary: it keeps its place but needs a template
_MAX_STRETCHES = 16


@micropython.viper
def _copy(samples: object, start: int, ring: object, at: int, count: int) -> int:
    """Slices would do this too, but each one is garbage."""
    source = ptr16(samples)
    target = ptr16(ring)
    for index in range(count):
        target[at + index] = source[start + index]
    return 0


class History:
    @once
    def __init__(self, size: int) -> None:
        self.size = size
        self.samples = zeros("H", size)
        self.end = 0  # the number of the next sample
        self.start = 0  # of the present run of samples
        self.beats: list[int] = []
        self.choices: list[int] = []  # for each beat, template * 4 + phase
        self._stretches: list[tuple[int, int]] = []  # earlier runs, each ended by a gap

    def append(self, samples: "array[int]", start: int, count: int) -> None:
        while count:
            length = self.span(self.end, count)
            _copy(samples, start, self.samples, self.end % self.size, length)
            self.end += length
            start += length
            count -= length

    def skip(self, count: int) -> None:
        if self.end > self.start:
            self._stretches.append((self.start, self.end))
            if len(self._stretches) > _MAX_STRETCHES:
                self._stretches.pop(0)
        self.end += count
        self.start = self.end

    def add_beat(self, position: int) -> None:
        while self.beats and self.beats[0] < self.end - self.size:
            self.beats.pop(0)
            self.choices.pop(0)
        self.beats.append(position)
        self.choices.append(UNALIGNED)

    def forget_choices(self) -> None:
        for index, choice in enumerate(self.choices):
            if choice >= 0:
                self.choices[index] = UNMATCHED

    def stretch_at(self, sample: int) -> "tuple[int, int]":
        """The unbroken samples still held around `sample`; an empty range if it is not held."""
        start, end = self.start, self.end
        for earlier in self._stretches:
            if earlier[0] <= sample < earlier[1]:
                start, end = earlier
        start = max(start, self.end - self.size)
        return (start, end) if start <= sample < end else (sample, sample)

    def next_held(self, sample: int) -> int:
        """The first sample after `sample` that is held, or the end."""
        for start, end in self._stretches + [(self.start, self.end)]:
            start = max(start, self.end - self.size)
            if sample < start < end:
                return start
        return self.end

    def span(self, first: int, count: int) -> int:
        """How many of these samples lie in a row in the ring, from `first % size` on."""
        return min(count, self.size - first % self.size)
