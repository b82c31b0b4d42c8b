"""Senses a block zone by zone, and finds the coarsest step that keeps it within its error budget."""

from pulsetrain_firmware.codec import sensing
from pulsetrain_firmware.codec.history import History
from pulsetrain_firmware.protocol import framing, syntax
from pulsetrain_firmware.protocol.checks import split_bound, to_logarithm
from pulsetrain_firmware.protocol.templates import Templates, zeros
from pulsetrain_firmware.protocol.wire import SignalFormat
from pulsetrain_firmware.support.compat import TYPE_CHECKING, once

if TYPE_CHECKING:
    from array import array

MOST_BEATS = 58  # in a block and around it, at the detector's refractory period; the wire allows more
_SLOW_MS = 40
_SLOW_LIMIT_UV = 30  # so that a P wave of 80 µV keeps half its height
_QRS_SLOW_LIMIT_UV = 45  # under the promised 50, since the server's trace differs a little from the node's lines
_SLOW_MISSES_IN = 30  # samples
_COARSEST_STEP = 29  # in 16ths of the limit on one error; past that, patches and slow error cost more than it saves
_DEARER_BITS = 12  # indices past the coarsest step, which raise only λ
_MOST_BYTES = 8000  # of a block, by the estimate; past that only exact samples can be cut to fit a message
_CLOSE_ENOUGH = 2  # 32nds of an octave under the budget
_PASSES = 5
_HOPELESS = 1 << 29  # `sensing` gave up counting the error
_BIT_PRICE = 9  # in 32nds of a squared step
_KEEP = 0
_WALK = 1
_WALK_AFRESH = 2


class Planner:
    @once
    def __init__(self, signal: SignalFormat, layout: "array[int]", history: History) -> None:
        self._layout = layout
        self._history = history
        longest = layout[framing.MAX_ZONE] + 1
        self.beats = zeros("i", 2 * MOST_BEATS)
        self.zones = zeros("H", 4 * (framing.MAX_ZONES - 4 * (framing.MAX_BEATS - MOST_BEATS)))
        self.edges = zeros("H", longest)
        self.indices = zeros("i", longest)
        self.prices = bytearray(syntax.PRICES)
        self.residual = zeros("i", sensing.HISTORY + longest)
        self.errors = zeros("i", sensing.HISTORY + longest)
        self._means = zeros("i", longest)
        self._work = zeros("i", sensing.WORK)
        self._carried = zeros("i", sensing.WORK)  # the work array as the last block left it
        slow_samples = self._carried[sensing.SLOW_SAMPLES] = signal.samples_in(_SLOW_MS)
        self._slow_limits = [
            slow_samples * min(8 * uv * signal.gain_milli // 1_000_000, 1 << 19)
            for uv in (_SLOW_LIMIT_UV, _QRS_SLOW_LIMIT_UV)
        ]
        self._gain_milli = signal.gain_milli
        self._bound_uv = self._coarsest = 0
        self._bias = 0  # how far the last block's step was from the first guess
        self._origin = self._length = 0
        self.zone_count = 0
        self.templates = Templates(signal, layout)

    def _set_limits(self, bound_uv: int) -> None:
        self._bound_uv = bound_uv
        limit = self._carried[sensing.LIMIT] = max(0, split_bound(bound_uv, self._gain_milli)[0])
        self._coarsest = 0
        while self._coarsest < 240 and 16 * framing.step_at(self._coarsest + 1) <= _COARSEST_STEP * limit:
            self._coarsest += 1

    def begin_message(self, memory: "array[int]") -> None:
        self._carried[sensing.LEVEL] = self._carried[sensing.PREDICTION] = framing.VALUE_BIAS
        for kind in range(8):
            self._carried[sensing.LAST_SHIFT + kind] = memory[syntax.LAST_SHIFT + kind]

    def plan(self, first: int, count: int, beat_count: int, allowed: int, bound_uv: int) -> int:
        """Choose each zone's shift. Returns the index for `begin_pass`, or -1 if only exact samples will do."""
        self._origin, self._length = first % self._history.size, count
        self.zone_count = framing.plan_zones(self._layout, self.beats, beat_count, count, self.zones)
        if bound_uv != self._bound_uv:
            self._set_limits(bound_uv)
        if allowed < 8 * count or self._carried[sensing.LIMIT] < 8:
            return -1
        wanted = to_logarithm(allowed)
        guess = to_logarithm(allowed // count) // 4 - 30
        good, bad = -1, self._coarsest + _DEARER_BITS + 1
        index = max(0, min(bad - 1, guess + self._bias))
        shifts = bytearray(self.zone_count)
        search = _WALK_AFRESH
        passes = 0
        while good + 1 < bad and (good < 0 or passes < _PASSES):
            self.begin_pass(index)
            for zone in range(self.zone_count):
                self.sense(zone, search)
            passes += 1
            error = self.error()
            spare = wanted - to_logarithm(error)
            if self._work[sensing.SLOW_MISSES] > count // _SLOW_MISSES_IN:
                bad, spare = index, min(spare, -6)
            elif error > allowed or self._work[sensing.ERROR] >= _HOPELESS:
                bad = index
            elif self.spent() > 64 * _MOST_BYTES:
                break
            else:
                good = index
                for zone in range(self.zone_count):
                    shifts[zone] = self.zones[4 * zone + framing.ZONE_SHIFT]
                if spare <= _CLOSE_ENOUGH:
                    break
            # The error grows by about two 32nds of an octave an index.
            index = max(good + 1, min(bad - 1, index + max(-32, min(32, (spare - 1) // 2))))
            search = _WALK
        if good >= 0:
            self._bias += (good - guess - self._bias) * 3 // 4
            for zone in range(self.zone_count):
                self.zones[4 * zone + framing.ZONE_SHIFT] = shifts[zone]
        return good

    def begin_pass(self, index: int) -> int:
        """Returns the step's index."""
        work = self._work
        work[:] = self._carried
        step_index = min(index, self._coarsest)
        work[sensing.STEP] = framing.step_at(step_index)
        scale = work[sensing.ERROR_SHIFT] = max(0, (index >> 4) - 3)
        work[sensing.BIT_PRICE] = (framing.step_at(index) >> scale) ** 2 * _BIT_PRICE >> 5
        sensing.begin_block(work, self.residual, self.errors)
        return step_index

    def sense(self, zone: int, search: int = _KEEP) -> int:
        """Leave the zone's quantised measurements in `indices` and return how many there are."""
        work, layout = self._work, self._layout  # four at once would make a tuple, which is garbage
        zones, beats = self.zones, self.beats
        history, templates, residual = self._history, self.templates, self.residual
        sensing.load_zone(
            work,
            layout,
            zones,
            beats,
            zone,
            templates.values,
            history.samples,
            history.size,
            self._origin,
            residual,
            self.errors,
        )
        work[sensing.SLOW_LIMIT] = self._slow_limits[zones[4 * zone + framing.ZONE_KIND] == framing.QRS_KIND]
        return sensing.sense_zone(
            work,
            layout,
            zones,
            beats,
            zone,
            templates.pulses,
            self.prices,
            residual,
            self.errors,
            self.edges,
            self._means,
            self.indices,
            1 if zone + 1 == self.zone_count else 0,
            search,
        )

    def error(self) -> int:
        """The squared error of the pass so far."""
        return self._work[sensing.ERROR] << 2 * self._work[sensing.ERROR_SHIFT]

    def spent(self) -> int:
        """Its eighths of a bit, with each patch at the most that one can take."""
        return self._work[sensing.SPENT]

    def end_block(self) -> None:
        self._carried[:] = self._work
