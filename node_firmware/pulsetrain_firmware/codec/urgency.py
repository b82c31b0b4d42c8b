"""Which samples must not wait for the message interval or a resting radio. The server judges what they show."""

from pulsetrain_firmware.support.compat import TYPE_CHECKING, const, once

if TYPE_CHECKING:
    from pulsetrain_firmware.codec.detector import BeatDetector
    from pulsetrain_firmware.codec.history import History
    from pulsetrain_firmware.protocol.wire import SignalFormat

_PAUSE_MS = const(2900)
_WAKE_MS = const(2500)  # a resting radio needs a start
_INTO_PAUSE_MS = const(3500)  # late enough for one message to hold a short one whole
_AFTER_PAUSE_MS = const(2000)
_RESTLESS_CHECKS = const(12)  # 3 s
_AFTER_RESTLESS_MS = const(3000)

# A ventricular run. Scores are in the detector's 32nds of an octave.
_RUN_MS = const(1250)  # for two intervals: 96 bpm
_RUN_SCORE = const(29)
_ORDINARY = const(245)  # twice a narrow beat's breadth, and its misfit
_MOST_IN_ITSELF = const(20)  # under `_RUN_SCORE`, so that no steady rhythm is a run for good
_SUDDEN = const(46)  # gives about 16 for twice the usual rate
_MEMORY = const(64)  # beats
_AFTER_RUN_MS = const(5000)  # late enough for one message to hold most runs whole, with what follows them

_FAST_INTERVALS = const(8)
_FAST_MS = const(3200)  # for all of them: 150 bpm
_SLOW_INTERVALS = const(4)
_SLOW_MS = const(6000)  # 40 bpm
_AFTER_RATE_MS = const(8000)  # the server wants to see that a rate lasts
_CALM_MS = const(300_000)  # before a fast or slow rate is news again


class Urgency:
    """Samples from `first` to `until` leave at each third of a window. `until` is 0 if there are none."""

    @once
    def __init__(self, signal: "SignalFormat", history: "History", detector: "BeatDetector") -> None:
        self._signal = signal
        self._history = history
        self._detector = detector
        self.first = self.until = 0
        self.pressing = False  # a resting radio must wake now, to be online when they leave
        self._restless = self._known = 0
        self._usual = [0, 0, 0]  # height, breadth and interval, times `_MEMORY`
        self._strange = self._strange_before = 0  # the last two beats
        self._calm_at = [0, 0]  # for a fast rate, and for a slow one

    def rush(self, from_ms: int, until_ms: int) -> None:
        """Both count from now."""
        end, signal = self._history.end, self._signal
        first = end + signal.samples_in(from_ms)
        self.first = min(self.first, first) if self.until else first
        self.until = max(self.until, end + signal.samples_in(until_ms))
        self.pressing |= not from_ms

    def note_sent(self, end: int) -> None:
        if end >= self.until:
            self.until, self.pressing = 0, False

    def note_beat(self) -> None:
        """Look for a pause, and for three fast beats in a row that are broad and unlike the usual one."""
        detector, signal, two = self._detector, self._signal, self._span(2)
        if self._span(1) > signal.samples_in(_PAUSE_MS):
            self.rush(_INTO_PAUSE_MS, _AFTER_PAUSE_MS)
        self._known = min(self._known + 1, _MEMORY)
        strange = min((2 * detector.breadth + detector.misfit - _ORDINARY) // 4, _MOST_IN_ITSELF)
        strange += abs(self._learn(0, detector.height)) // 2 + self._learn(1, detector.breadth)
        score = min(strange, self._strange, self._strange_before)
        self._strange_before, self._strange = self._strange, strange
        if two:
            shorter = -self._learn(2, min(two, signal.samples_in(4000)))
            score += _SUDDEN * shorter // (2 * two + shorter)
            if two < signal.samples_in(_RUN_MS) and score > _RUN_SCORE:
                self.rush(_AFTER_RUN_MS, _AFTER_RUN_MS)

    def check(self) -> None:
        """Call four times a second."""
        history, signal = self._history, self._signal
        # The detector may count an ordinary rate in fibrillation, so the trace itself is looked at too.
        self._restless = max(0, min(self._restless + (1 if self._detector.restless() else -1), _RESTLESS_CHECKS))
        if self._restless == _RESTLESS_CHECKS:
            self.rush(0, _AFTER_RESTLESS_MS)
        last = max(history.start, history.beats[-1] if history.beats else 0)
        waited = history.end - self._detector.unsettled - last
        if waited > signal.samples_in(_PAUSE_MS):
            self.rush(_INTO_PAUSE_MS, _AFTER_PAUSE_MS)
        if waited > signal.samples_in(_WAKE_MS) or (self.until and history.end >= self.first):
            self.pressing = True
        racing = self.racing()
        if racing or self._span(_SLOW_INTERVALS) > signal.samples_in(_SLOW_MS):
            if history.end >= self._calm_at[racing]:
                self.rush(_AFTER_RATE_MS, _AFTER_RATE_MS)
            self._calm_at[racing] = history.end + signal.samples_in(_CALM_MS)

    def racing(self) -> bool:
        return 0 < self._span(_FAST_INTERVALS) < self._signal.samples_in(_FAST_MS)

    def _learn(self, which: int, value: int) -> int:
        """Move a running mean. Returns how far the value is above it."""
        usual = self._usual
        usual[which] += (_MEMORY * value - usual[which]) // (self._known if usual[which] else 1)
        return value - usual[which] // _MEMORY

    def _span(self, intervals: int) -> int:
        """The length of the last intervals together; 0 unless there are so many since the last gap."""
        beats = self._history.beats
        if len(beats) <= intervals or beats[-1 - intervals] < self._history.start:
            return 0
        return beats[-1] - beats[-1 - intervals]
