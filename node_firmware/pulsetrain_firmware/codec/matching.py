"""Picks the template for a beat and aligns it to a quarter of a sample."""

from pulsetrain_firmware.codec.history import UNALIGNED, History
from pulsetrain_firmware.codec.sensing import subtract
from pulsetrain_firmware.protocol.framing import BEFORE, NO_P_WAVE, TEMPLATE, predict
from pulsetrain_firmware.protocol.templates import Templates
from pulsetrain_firmware.protocol.wire import SignalFormat
from pulsetrain_firmware.support.breathing import breathe
from pulsetrain_firmware.support.compat import TYPE_CHECKING, const, micropython, once, ptr32

if TYPE_CHECKING:
    from array import array

_MAX_LAG_MS = const(50)
AFTER_MS = const(340 + _MAX_LAG_MS)  # how much signal a match needs after the detector's peak


@micropython.viper
def _mismatch(
    templates: object,
    size: int,
    choice: int,
    since_start: int,
    ring: object,
    ring_size: int,
    start: int,
    scratch: object,
    count: int,
    leak: int,
) -> int:
    """The summed size of x - template about its own running mean: a stand-in for the bits that it would take."""
    at = 0
    predict(templates, size, choice, since_start, scratch, 0, count)
    breathe(0)
    subtract(ring, ring_size, start, scratch, 0, count)
    values = ptr32(scratch)
    total = 0
    mean = values[0] << leak
    while at < count:
        excess = values[at] - (mean >> leak)
        mean += excess
        if excess < 0:
            excess = 0 - excess
        total += excess >> 1
        at += 1
    return total


class Matcher:
    @once
    def __init__(self, signal: SignalFormat, layout: "array[int]", history: History, scratch: "array[int]") -> None:
        self._history = history
        self._scratch = scratch
        self._peak = layout[BEFORE]
        self._size = layout[TEMPLATE]
        self._qrs = (signal.samples_in(50), signal.samples_in(70))
        self._beat = (signal.samples_in(220), signal.samples_in(AFTER_MS - _MAX_LAG_MS))
        self._stride = signal.samples_in(5)
        self._leak = 1 + (signal.rate_mhz > 180_000) + (signal.rate_mhz > 500_000)
        self.max_lag = signal.samples_in(_MAX_LAG_MS)

    def match(self, index: int, templates: Templates) -> None:
        """Settle the position and choice of the history's beat `index`."""
        history = self._history
        found = history.beats[index]
        first, end = history.stretch_at(found)
        movable = history.choices[index] == UNALIGNED
        history.choices[index] = 0
        if not templates.count or not first + self._qrs[0] <= found < end - self._qrs[1]:
            return
        start, stop = max(first, found - self._beat[0]), min(end, found + self._beat[1])
        least = self._score(templates, 0, 0, start, stop, 1)
        best = best_place = 0
        for template in range(1, templates.count + 1):
            place = self._align(templates, template, found, movable)
            score = self._score(templates, template, place, start, stop, 1)
            if score < least:
                least, best, best_place = score, template, place
        if best:
            history.beats[index] = (best_place + 3) >> 2
            history.choices[index] = best << 2 | -best_place & 3
            # Coarse measurements would cancel a P wave that is not there only roughly, and leave its ghost.
            stop = found - self._qrs[0]
            if stop - start > self._stride:
                with_wave = self._score(templates, best, best_place, start, stop, 2)
                if 8 * self._score(templates, best | NO_P_WAVE >> 2, best_place, start, stop, 2) < 7 * with_wave:
                    history.choices[index] |= NO_P_WAVE

    def _align(self, templates: Templates, template: int, found: int, movable: bool) -> int:
        """Walk downhill from the detector's peak, in ever smaller strides. Places are in quarter samples."""
        start, stop = found - self._qrs[0], found + self._qrs[1]
        place = 4 * found
        lowest, highest = place - 3, place
        if movable:
            lowest, highest = place - 4 * self.max_lag, place + 4 * self.max_lag
        least = self._score(templates, template, place, start, stop, 0)
        stride = 4 * self._stride
        walking = True
        while stride:
            for direction in (1, -1):
                move = direction * stride
                moved = False
                while lowest <= place + move <= highest:
                    score = self._score(templates, template, place + move, start, stop, 0)
                    if score >= least:
                        break
                    least, moved = score, True
                    place += move
                    if not walking:
                        break
                if moved:
                    break
            stride = 2 if stride == 3 else stride >> 1
            walking = False
        return place

    def _score(self, templates: Templates, template: int, place: int, start: int, stop: int, slower: int) -> int:
        history = self._history
        since_start = start - ((place + 3) >> 2) + self._peak
        return _mismatch(
            templates.values,
            self._size,
            template << 2 | -place & 3,
            since_start,
            history.samples,
            history.size,
            start % history.size,
            self._scratch,
            stop - start,
            self._leak + slower,
        )
