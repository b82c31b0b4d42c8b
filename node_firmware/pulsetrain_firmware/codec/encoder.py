"""Builds the body of a signal message, a block at a time, from the samples in the history."""

from pulsetrain_firmware.codec.budget import Budget
from pulsetrain_firmware.codec.history import History
from pulsetrain_firmware.codec.matching import Matcher
from pulsetrain_firmware.codec.planner import MOST_BEATS, Planner
from pulsetrain_firmware.codec.sensing import HISTORY
from pulsetrain_firmware.protocol import checks, framing, lossless, rangecoder, syntax
from pulsetrain_firmware.protocol.priors import PRIORS
from pulsetrain_firmware.protocol.templates import Templates, zeros
from pulsetrain_firmware.protocol.wire import SignalFormat
from pulsetrain_firmware.support.compat import once

FULL_BYTES = 2048  # exact samples stop here, and no block begins past it
_EXACT_CHUNK = 32  # samples a viper call
_VALUE_BYTES = 5  # more than the widest value takes, once the coder has adapted to such values
_ADAPTING_BYTES = 384


class Encoder:
    @once
    def __init__(self, signal: SignalFormat, history: History) -> None:
        self._signal = signal
        self._history = history
        self.layout = framing.make_layout(signal)
        self._planner = Planner(signal, self.layout, history)
        self.matcher = Matcher(signal, self.layout, history, self._planner.residual)
        self.coder = zeros("i", rangecoder.REGISTERS + syntax.CONTEXTS)
        self._memory = zeros("i", syntax.MEMORY)
        self._predictor = zeros("i", lossless.PREDICTOR)
        self._data = bytearray(FULL_BYTES + _VALUE_BYTES * _EXACT_CHUNK + _ADAPTING_BYTES)
        self._beat_count = 0
        self._last_beat = -1  # the newest that this message has
        self.begin()

    @property
    def templates(self) -> Templates:
        return self._planner.templates

    def use(self, templates: Templates) -> None:
        """Change the dictionary, between messages."""
        self._planner.templates = templates
        self._history.forget_choices()

    @property
    def size(self) -> int:
        return self.coder[rangecoder.POSITION]

    def begin(self) -> None:
        rangecoder.start(self.coder, self._data, len(self._data), PRIORS, syntax.CONTEXTS, 0)
        syntax.reset(self._memory, self._signal.samples_in(800))
        self._planner.begin_message(self._memory)
        self._beat_count = 0
        self._last_beat = -1

    def finish(self) -> bytes:
        """The body so far, valid until the next block is added."""
        self.reserve(0)
        body = memoryview(self._data)[: rangecoder.finish(self.coder, self._data)]
        self.begin()
        return body  # type: ignore[return-value]

    def add_block(self, first: int, count: int, budget: "Budget | None", beats_until: int) -> int:
        """Encode samples of one window, exactly if there is no budget. Returns how many were taken.

        The message must end after a block that stops short of its window's end.
        """
        planner = self._planner
        self._add_beats(first, min(beats_until, first + count + self.layout[framing.BEFORE]))
        step = -1
        energy = 0
        if budget:
            energy, allowed = budget.admit(self._history, first, count)
            syntax.list_prices(self.coder, planner.prices)
            step = planner.plan(first, count, self._beat_count, allowed, budget.bound_uv)
        syntax.code_exact_flag(self.coder, self._data, 1 if step < 0 else 0)
        if step < 0:
            count = self._add_exact(first, count)
        else:
            error = self._add_measurements(step)
            self._add_checks(first, count, energy, error)
            if budget:
                budget.spent += error
        self._beat_count = syntax.carry_beats(planner.beats, self._beat_count, count, self.layout[framing.REACH])
        return count

    def reserve(self, room: int) -> bytearray:
        """The message's buffer, with so many more bytes free."""
        if self.size > len(self._data):
            raise OverflowError("a message outgrew the room that was kept for it")
        missing = self.size + room + _ADAPTING_BYTES - len(self._data)
        if missing > 0:
            self._data = self._data + bytes(missing + 256)
            self.coder[rangecoder.SIZE] = len(self._data)
        return self._data

    def _add_beats(self, first: int, until: int) -> None:
        """Those before `until` that the message lacks, starting with the last one before the block."""
        history, beats = self._history, self._planner.beats
        found = history.beats
        kept = count = self._beat_count
        oldest = max(self._last_beat + 1, first - self.layout[framing.REACH])
        for index in range(len(found)):
            if found[index] < oldest or (index + 1 < len(found) and found[index + 1] < first - self.matcher.max_lag):
                continue
            if found[index] >= until or count == MOST_BEATS:
                break
            if history.choices[index] < 0:
                self.matcher.match(index, self.templates)
            if found[index] > self._last_beat:
                self._last_beat = found[index]
                beats[2 * count] = found[index] - first + framing.BEAT_BIAS
                beats[2 * count + 1] = history.choices[index]
                count += 1
        self.reserve(8 * (count - kept))
        self._beat_count = syntax.code_beats(
            self.coder, self._data, self._memory, beats, kept, count, self.templates.count
        )

    def _add_exact(self, first: int, count: int) -> int:
        lossless.reset_predictor(self._predictor)
        history, done = self._history, 0
        while done < count:
            length = history.span(first + done, min(count - done, _EXACT_CHUNK))
            at = (first + done) % history.size
            self.reserve(_VALUE_BYTES * length)
            lossless.code_samples(
                self.coder, self._data, syntax.SAMPLE_CONTEXTS, self._predictor, history.samples, at, length
            )
            done += length
            if self.size >= FULL_BYTES:
                break
        return done

    def _add_measurements(self, step: int) -> int:
        planner = self._planner
        syntax.code_figure(self.coder, self._data, self._memory, syntax.STEP, planner.begin_pass(step))
        for zone in range(planner.zone_count):
            spent = planner.spent()
            rows = planner.sense(zone)
            self.reserve(_VALUE_BYTES * rows + (planner.spent() - spent) // 32)
            syntax.code_zone(
                self.coder,
                self._data,
                self._memory,
                planner.zones,
                planner.beats,
                zone,
                self.templates.pulses,
                planner.edges,
                planner.indices,
            )
            kind = planner.zones[4 * zone + framing.ZONE_KIND]
            last = 1 if zone + 1 == planner.zone_count else 0
            syntax.code_patches(
                self.coder, self._data, self._memory, kind, planner.edges, rows, last, planner.errors, HISTORY
            )
        planner.end_block()
        return planner.error()

    def _add_checks(self, first: int, count: int, energy: int, error: int) -> None:
        self.reserve(32)
        error_code = checks.to_logarithm(error)
        syntax.code_figure(self.coder, self._data, self._memory, syntax.ENERGY, checks.to_logarithm(energy))
        syntax.code_figure(self.coder, self._data, self._memory, syntax.ERROR, error_code)
        number = checks.check_count(count, self._signal.window_start(1))
        sums = zeros("i", number)
        for check in range(number):
            sums[check] = checks.SUM_BIAS
        ring, size = self._history.samples, self._history.size
        checks.add_checks(sums, number, checks.first_draw(first), ring, size, first % size, count)
        step = checks.check_step(checks.from_logarithm(error_code), number)
        for total in sums:
            steps = (16 * (total - checks.SUM_BIAS) + step) // (2 * step)
            rangecoder.code_raw(self.coder, self._data, checks.CHECK_BITS, steps & 7)
