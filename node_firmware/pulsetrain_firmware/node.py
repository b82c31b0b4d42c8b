"""The node's logic, with no I/O and no clock: samples and commands go in, sealed messages come out."""

from array import array

from pulsetrain_firmware.codec.budget import Budget
from pulsetrain_firmware.codec.detector import BeatDetector
from pulsetrain_firmware.codec.encoder import FULL_BYTES, Encoder
from pulsetrain_firmware.codec.history import History
from pulsetrain_firmware.codec.matching import AFTER_MS
from pulsetrain_firmware.codec.stalls import LONGEST_HOLE_MS, Stalls
from pulsetrain_firmware.codec.urgency import Urgency
from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_firmware.protocol.framing import BEFORE
from pulsetrain_firmware.protocol.templates import Templates
from pulsetrain_firmware.support.compat import TYPE_CHECKING, once
from pulsetrain_firmware.support.memory import tidy

if TYPE_CHECKING:
    from typing import Any, Protocol

    class Outbox(Protocol):
        def put(self, boot: int, sequence: int, payload: bytes) -> object: ...

        def acknowledge(self, boot: int, sequence: int) -> object: ...


_TICK_MS = 250  # work is done at these fixed places, so the bytes do not depend on how samples are fed
_LIVE_PARTS = 6  # messages a window, while someone watches
_URGENT_PARTS = 3
_LATEST_MS = 2420  # a watched sample's longest wait: its message, and 750 ms for the detector to find its last beat
_FRAMES_MS = 10_000  # in a message of the paper profile,
_HURRIED_FRAMES_MS = 700  # and in one that is watched or urgent
_DICTIONARY_WAIT_MS = 10_000
_MARK_AGAIN_MS = 10_000  # presses closer than this are one symptom
_AFTER_MARK_MS = 3000
_AFTER_GAP_MS = 1000
_REPLAY_WINDOW = 29
_MOST_SHARING = 15  # earlier messages that one ACK answers too


class Node:
    @once
    def __init__(
        self,
        key: bytes,
        boot: int,
        signal: wire.SignalFormat,
        settings: bodies.Settings,
        outbox: "Outbox",
        lead: int = 0,
        saved: bytes = b"",
        paced: bool = False,
        ring_samples: int = 16384,
    ) -> None:
        if ring_samples < signal.samples_in(5000):
            raise ValueError("the ring must hold at least 5 s of samples")
        self._key = key
        self._outbox = outbox
        self._lead = lead
        self._flags = wire.PACED if paced else 0
        self.boot = boot
        self.signal = signal
        self.changed = False
        self._history = History(ring_samples)
        self._encoder = Encoder(signal, self._history)
        self._detector = BeatDetector(signal.rate_mhz, signal.gain_milli)
        self._stalls = Stalls(signal.samples_in(LONGEST_HOLE_MS))
        self._urgency = Urgency(signal, self._history, self._detector)
        self._adopt(settings)
        self._restore(saved)
        self.stream = self.settings.stream
        self._tick = signal.samples_in(_TICK_MS)
        self._latest = signal.samples_in(_LATEST_MS)
        self._sequence = 0
        self._detected = 0  # samples before this have been through the detector,
        self._encoded = 0  # before this are in a message,
        self._sent = 0  # and before this are in the outbox
        self._gap_cause = -1  # while the samples from `_sent` on are a gap
        self._budget: Budget | None = None
        self._budget_window = self._live_until = self._next_mark = 0
        self._training_until = 0 if self._encoder.templates.number else self._after(bodies.TRAINING_S)
        self._newest_command = self._seen_commands = 0
        self._newest_of_kind: dict[int, int] = {}

    @property
    def position(self) -> int:
        return self._history.end + self._stalls.missing

    def in_a_hurry(self) -> bool:
        """Whether it has urgent samples to send, is watched, or is training and then waiting for its dictionary."""
        trained = self._training_until + self.signal.samples_in(_DICTIONARY_WAIT_MS)
        return self._urgency.pressing or self.position < max(self._live_until, trained)

    def save(self) -> bytes:
        """What to pass as `saved` at the next boot."""
        self.changed = False
        settings = self.settings.pack()
        dictionary = self._encoder.templates.body if self.settings.stream == self.stream else b""
        return bytes([len(settings)]) + settings + dictionary

    @once
    def _restore(self, saved: bytes) -> None:
        if not saved:
            return
        try:
            self._adopt(bodies.Settings.unpack(saved[1 : 1 + saved[0]]))
            self._encoder.use(Templates(self.signal, self._encoder.layout, saved[1 + saved[0] :]))
        except wire.WireError:
            pass  # saved under another rate, or damaged: the node trains again

    def _adopt(self, settings: bodies.Settings) -> None:
        self._framer: Any = None
        if settings.paper and settings.quality != wire.LOSSLESS:
            try:
                paper: Any = __import__("pulsetrain_firmware.paper", None, None, ("Framer",))
                self._framer = paper.Framer(settings.paper, self.signal, self._history, self._stalls, self._encoder)
            except MemoryError:
                pass  # the stream profile goes on, and the server asks again
        self.settings = settings

    def feed(self, samples: "array[int]", start: int, count: int) -> None:
        if not self.stream:
            self.gap(count, wire.NO_DATA)
        elif count:
            if self._gap_cause >= 0:
                self._send_gap()
            if self._stalls.missing:
                self._bridge(samples[start])
            self._stalls.earn(count)
            self._take(samples, start, count)

    def _bridge(self, following: int) -> None:
        history = self._history
        last, count = history.samples[(history.end - 1) % history.size], self._stalls.close(history.end)
        line = array("H", range(count))
        for at in range(count):
            line[at] = last + (following - last) * (at + 1) // (count + 1)
        self._take(line, 0, count)

    def _take(self, samples: "array[int]", start: int, count: int) -> None:
        history = self._history
        while count:
            stop = self._detected + self._tick
            if history.end < self._live_until and history.end < self._encoded + self._latest < stop:
                stop = self._encoded + self._latest
            length = min(count, stop - history.end)
            history.append(samples, start, length)
            start += length
            count -= length
            if history.end == stop:
                self._detect()
                self._urgency.check()
                self._encode(False)

    def gap(self, count: int, cause: int) -> None:
        """Pass over samples that never came. A short overrun is only a hole in the message under way."""
        history, stalls = self._history, self._stalls
        if not count or (cause == wire.OVERRUN and stalls.admit(count, min(self._sent, history.end - history.size))):
            return
        self._skip(stalls.abandon(), wire.OVERRUN)
        self._skip(count, cause)

    def _skip(self, count: int, cause: int) -> None:
        """A gap's start is sent at once, then once an interval."""
        if not count:
            return
        fresh = cause != self._gap_cause
        if fresh:
            self.flush()
        self._gap_cause = cause
        self._history.skip(count)
        self._detected = self._encoded = self.position
        if fresh and self.stream and cause != wire.OVERRUN:
            self._urgency.rush(0, _AFTER_GAP_MS)
        interval_s = 1 if self.position < self._live_until or self._urgency.until else self.settings.interval_s
        if fresh or self.position - self._sent >= self.signal.samples_in(1000 * interval_s):
            self._send_gap()
            self._gap_cause = cause

    def report(self, status: bodies.Status) -> None:
        status.ring_samples = self._history.size
        self._send(wire.STATUS, self.position, 0, status.pack())

    def mark_symptom(self) -> None:
        """The wearer has just pressed the button."""
        if self.stream and self.position >= self._next_mark:
            self._next_mark = self.position + self.signal.samples_in(_MARK_AGAIN_MS)
            self._send(wire.SYMPTOM, self.position, 0, b"")
            self._urgency.rush(0, _AFTER_MARK_MS)

    def flush(self) -> None:
        if self._stalls.missing:
            self._skip(self._stalls.abandon(), wire.OVERRUN)
        if self._gap_cause >= 0:
            self._send_gap()
        else:
            self._detect()
            self._detector.settle()
            self._take_beats()
            self._encode(True)
            self._send_signal()

    def _after(self, seconds: int) -> int:
        """The first window's end that is at least `seconds` ahead of what is encoded."""
        signal = self.signal
        return signal.window_start(signal.window_of(self._encoded - 1) + 1 + (seconds + 9) // 10)

    def _detect(self) -> None:
        history = self._history
        while self._detected < history.end:
            length = history.span(self._detected, history.end - self._detected)
            self._detector.feed(history.samples, self._detected % history.size, length)
            self._detected += length
            self._take_beats()

    def _take_beats(self) -> None:
        while True:
            age = self._detector.take()
            if age < 0:
                return
            self._history.add_beat(self._detected - 1 - age)
            self._urgency.note_beat()

    def _encode(self, everything: bool) -> None:
        """Encode each block whose beats are known, and send the message when it is due."""
        signal, history, encoder = self.signal, self._history, self._encoder
        live = history.end < self._live_until
        beats_until = ready = history.end
        if not everything:
            beats_until -= signal.samples_in(AFTER_MS)
            ready = min(beats_until, history.end - self._detector.unsettled) - encoder.matcher.max_lag
            if not live:
                ready -= encoder.layout[BEFORE]
        longest = history.size - signal.samples_in(3000)
        while True:
            first, uncovered = self._encoded, 0
            if self._framer and first >= self._training_until:
                uncovered = self._send_frames(ready, everything)
                if self._encoded > first:
                    continue
            window_end = due = signal.window_start(signal.window_of(first) + 1)
            if live and not everything:
                part = signal.window_start(1) // _LIVE_PARTS + 1
                due -= max(0, (window_end - first - part // 4) // part) * part
                if history.end - first >= self._latest:
                    ready = max(ready, min(due, beats_until - encoder.matcher.max_lag))
            elif self._urgency.until and not everything:
                part = signal.window_start(1) // _URGENT_PARTS + 1
                due -= max(0, window_end - max(first + 1, self._urgency.first)) // part * part
            due = min(due, uncovered or due)
            end = min(ready, due)
            if end <= first or not (everything or end == due or end - first >= longest):
                return
            tidy()
            self._encoded += encoder.add_block(first, end - first, self._budget_for(first), beats_until)
            if self._encoded < end:
                self._budget = None  # it counted samples that did not fit
            if self._encoded < window_end or live or self._message_is_due(first):
                self._send_signal()

    def _send_frames(self, known: int, everything: bool) -> int:
        """If they are due. Returns the end of the samples that must go exactly, or 0 if that is not known yet."""
        framer, first = self._framer, self._encoded
        hurried = self.position < self._live_until or self._urgency.until
        longest = 0 if everything else self.signal.samples_in(_HURRIED_FRAMES_MS if hurried else _FRAMES_MS)
        end: int = framer.plan(first, known, longest)
        if framer.framed:
            self._send_signal()
            self._encoded = end
            self._send_signal(wire.FRAMES)
        return end

    def _budget_for(self, first: int) -> "Budget | None":
        if first < self._training_until or self._framer or self.settings.quality == wire.LOSSLESS:
            return None
        if not self._budget or self.signal.window_of(first) != self._budget_window:
            self._budget = self._new_budget(self.settings.quality)
            self._budget_window = self.signal.window_of(first)
        return self._budget

    def _new_budget(self, quality: int) -> Budget:
        return Budget(self.signal, quality, wire.bound_for(quality, self.settings.bound_uv))

    def _message_is_due(self, window_first: int) -> bool:
        """After a whole window."""
        signal, end, urgency = self.signal, self._encoded, self._urgency
        if window_first < self._training_until or self._encoder.size >= FULL_BYTES // 2:
            return True
        if (urgency.until and end >= urgency.first) or urgency.racing():
            return True
        return end - self._sent + signal.samples_in(9000) > signal.samples_in(1000 * self.settings.interval_s)

    def _send_signal(self, kind: int = wire.SIGNAL) -> None:
        first, end = self._sent, self._encoded
        if end == first:
            return
        # The last one is not marked, so that its ACK waits for no other.
        flags = wire.LIVE if self.position + self._latest < self._live_until else 0
        if first < self._training_until:
            flags |= wire.TRAINING | (wire.TRAINING_END if end >= self._training_until else 0)
        elif self._urgency.until:
            flags |= wire.URGENT
        self._sent = end
        self._urgency.note_sent(end)
        body = self._framer.pack(first, end) if kind == wire.FRAMES else self._encoder.finish()
        self._send(kind, first, end - first, body, flags)

    def _send_gap(self) -> None:
        first, self._sent = self._sent, self.position
        self._urgency.note_sent(self._sent)
        if self.position > first and self.stream:
            self._send(wire.GAP, first, self.position - first, bodies.pack_number(self._gap_cause))
        self._gap_cause = -1

    def _send(self, kind: int, first: int, count: int, body: bytes, flags: int = 0, quality: int = -1) -> None:
        tidy()
        coded = kind <= wire.REFINED
        quality = self.settings.quality if quality < 0 else quality
        message = wire.Message(
            kind,
            self.stream,
            self.boot,
            self._sequence,
            body,
            first,
            count,
            self._lead,
            flags | self._flags,
            quality,
            self._encoder.templates.number if coded else self._framer.dictionary if kind == wire.FRAMES else 0,
            self.signal,
            self._stalls.within(first, first + count) if coded else None,
            wire.bound_for(quality, self.settings.bound_uv) if coded else 0,
        )
        self._sequence += 1
        self._outbox.put(self.boot, message.sequence, wire.seal(self._key, message))

    def receive(self, payload: bytes) -> bool:
        """Act on a message from the server. False if it is forged, damaged, replayed or for another boot."""
        try:
            message = wire.unseal(self._key, payload)
            if message.kind == wire.ACK:
                earlier = min(bodies.unpack_number(message.body), _MOST_SHARING) if message.body else 0
                for sequence in range(message.sequence - earlier, message.sequence + 1):
                    self._outbox.acknowledge(message.boot, sequence)
                return True
            if message.kind < wire.ACK or message.stream != self.stream or message.boot != self.boot:
                return False
            if not self._is_fresh(message):
                return False
            self._obey(message.kind, message.body)
        except wire.WireError:
            return False
        return True

    def _is_fresh(self, command: wire.Message) -> bool:
        """A command counts once. Requests to refine may overtake each other; other kinds only move forward."""
        if command.kind != wire.REFINE:
            if command.sequence <= self._newest_of_kind.get(command.kind, 0):
                return False
            self._newest_of_kind[command.kind] = command.sequence
            return True
        age = self._newest_command - command.sequence
        if age < 0:
            kept = max(0, _REPLAY_WINDOW + age)
            self._seen_commands = (self._seen_commands & (1 << kept) - 1) << _REPLAY_WINDOW - kept
            self._newest_command, age = command.sequence, 0
        if age >= _REPLAY_WINDOW or self._seen_commands >> age & 1:
            return False
        self._seen_commands |= 1 << age
        return True

    def _obey(self, kind: int, body: bytes) -> None:
        # A message has one quality, one bound and one dictionary, so whatever is encoded goes out first.
        if self._gap_cause < 0:
            self._send_signal()
        if kind == wire.SETTINGS:
            settings = bodies.Settings.unpack(body)
            if settings.quality != self.settings.quality or settings.bound_uv != self.settings.bound_uv:
                self._budget = None
            self._adopt(settings)
            self.changed = True
        elif kind == wire.DICTIONARY:
            templates = Templates(self.signal, self._encoder.layout, body)
            if templates.number > self._encoder.templates.number:
                self._encoder.use(templates)
                self.changed = True
        elif kind == wire.REFINE:
            self._refine(*bodies.unpack_refine(body))
        else:
            seconds = min(bodies.unpack_number(body), bodies.MAX_WATCH_S)
            if kind == wire.TRAIN:
                self._training_until = self._after(seconds)
            else:
                self._live_until = self.position + self.signal.samples_in(1000 * seconds)

    def _refine(self, first: int, count: int, quality: int) -> None:
        """Send what the ring still holds of these samples again, a window a message, and say what is gone."""
        signal, history = self.signal, self._history
        end = min(first + count, self._sent)
        while first < end:
            stop = min(end, history.stretch_at(first)[1], signal.window_start(signal.window_of(first) + 1))
            if stop == first:
                stop = min(end, history.next_held(first))
                self._send(wire.GONE, first, stop - first, b"")
            else:
                budget = None if quality == wire.LOSSLESS else self._new_budget(quality)
                beats_until = history.end - signal.samples_in(AFTER_MS)
                stop = first + self._encoder.add_block(first, stop - first, budget, max(stop, beats_until))
                self._send(wire.REFINED, first, stop - first, self._encoder.finish(), 0, quality)
            first = stop
