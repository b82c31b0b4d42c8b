"""A node and the server's decisions in one process, with no network between them."""

from collections import defaultdict, deque
from collections.abc import Callable

from pulsetrain_errors import InputError
from pulsetrain_firmware.node import Node
from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_reconstructor.decoding.decoder import Piece, decode
from pulsetrain_reconstructor.decoding.quality import Summary, refinement
from pulsetrain_reconstructor.decoding.receipts import Receipts
from pulsetrain_reconstructor.dictionary import Dictionary
from pulsetrain_reconstructor.learning.drift import DriftState, training_due
from pulsetrain_reconstructor.learning.training import train
from pulsetrain_reconstructor.paper.learned import learn
from pulsetrain_reconstructor.paper.settings import Paper, recipe_for
from pulsetrain_recordings.recording import Recording
from pulsetrain_sim.capture import Capture
from pulsetrain_sim.node.accelerate import accelerate
from pulsetrain_sim.node.feeding import lead_of, signal_format, stretches

_KEY = bytes(wire.KEY_BYTES)  # nothing leaves the process, and the capture keeps no tags
_STREAM = _BOOT = 1
_STATUS_INTERVAL_S = 300
_WATCH_S = 60
_KEPT_S = 400  # of rebuilt signal, for training
_COMPILE_FROM = 150_000  # samples; plain Python is through fewer before numba has compiled


def encode(
    recording: Recording,
    quality: int = wire.DEFAULT_QUALITY,
    live: bool = False,
    progress: Callable[[int], object] | None = None,
    bound_uv: int = wire.MAX_BOUND_UV,
    paper: Paper | None = None,
) -> Capture:
    """Compress a recording. `live` acts as if a clinician watched; `progress` gets each step's samples."""
    if not len(recording.mv):
        raise InputError(f"{recording.name} has no samples")
    if len(recording.mv) >= _COMPILE_FROM:
        accelerate()
    signal = signal_format(recording)
    capture = Capture(signal, len(recording.mv), name=recording.name, channel=recording.channel)
    capture.start, capture.synthetic = recording.start, recording.synthetic
    capture.resampled_from = recording.resampled_from
    session = Session(capture, quality, lead_of(recording), bound_uv, paper)
    node, second = session.node, signal.samples_in(1000)
    status_due = watch_due = 0
    for count, samples, cause in stretches(recording, second // 4 if live else second):
        if node.position >= status_due:
            node.report(bodies.Status())
            status_due += _STATUS_INTERVAL_S * second
        if live and node.position >= watch_due:
            session.command(wire.WATCH, bodies.pack_number(2 * _WATCH_S))
            watch_due += _WATCH_S * second
        if samples is None:
            node.gap(count, cause)
        else:
            node.feed(samples, 0, count)
        session.answer()
        if progress:
            progress(count)
    node.flush()
    session.answer(last=True)
    return capture


class Session:
    """The node's outbox, answered as the server would: it acknowledges, scores, refines and trains."""

    def __init__(
        self,
        capture: Capture,
        quality: int,
        lead: int = 0,
        bound_uv: int = wire.MAX_BOUND_UV,
        paper: Paper | None = None,
    ) -> None:
        self._paper = paper
        self._dictionaries: dict[int, Dictionary] = {}  # the stream profile's
        self._capture = capture
        self._inbox: deque[bytes] = deque()
        self._pieces: deque[Piece] = deque()
        self._drift: DriftState = {}
        self._asked: set[tuple[int, int, int]] = set()
        self._commands = 0
        self._receipts = Receipts()
        settings = bodies.Settings(_STREAM, quality, bound_uv=bound_uv)
        self.node = Node(_KEY, _BOOT, capture.signal, settings, self, lead)

    def put(self, boot: int, sequence: int, payload: bytes) -> None:
        self._inbox.append(payload[: -wire.TAG_BYTES])

    def acknowledge(self, boot: int, sequence: int) -> None:
        """Nothing waits to be freed: this link loses no message."""

    def command(self, kind: int, body: bytes) -> None:
        self._commands += 1
        self._send(wire.Message(kind, _STREAM, _BOOT, self._commands, body))

    def answer(self, last: bool = False) -> None:
        """Answer all that the node has sent. After its `last` samples a new dictionary would serve nothing."""
        while self._inbox:
            data = self._inbox.popleft()
            self._capture.messages.append(data)
            message = wire.unpack(data)
            for receipt in self._receipts.answer(message):
                self._send(receipt)
            if message.kind in (wire.SIGNAL, wire.REFINED):
                self._score(decode(message, self._dictionaries.get(message.dictionary)))
            if message.kind == wire.SIGNAL and not last and self.node.position < self._capture.samples:
                self._train(message)

    def _send(self, message: wire.Message) -> None:
        self._capture.messages.append(wire.pack(message))
        self.node.receive(wire.seal(_KEY, message))

    def _score(self, pieces: list[Piece]) -> None:
        signal = self._capture.signal
        self._pieces.extend(pieces)
        while self._pieces[0].first < pieces[-1].first - signal.samples_in(1000 * _KEPT_S):
            self._pieces.popleft()
        oldest = signal.window_start(signal.window_of(pieces[0].first))
        windows: dict[int, list[Summary]] = defaultdict(list)
        for piece in self._pieces:
            if piece.first >= oldest:
                windows[signal.window_of(piece.first)].append(piece.summary)
        for summaries in windows.values():
            for request in refinement(summaries):
                if request not in self._asked:
                    self._asked.add(request)
                    self.command(wire.REFINE, bodies.pack_refine(*request))

    def _train(self, message: wire.Message) -> None:
        signal, stored, settings = self._capture.signal, self._capture.dictionaries, self.node.settings
        if settings.paper or (due := training_due(self._drift, message, signal)) is None:
            return
        pieces = [piece for piece in self._pieces if due[0] <= piece.first < due[0] + due[1]]
        previous = self._dictionaries.get(max(self._dictionaries, default=0))
        if dictionary := train(pieces, signal, len(stored) + 1, previous):
            stored[dictionary.number] = self._dictionaries[dictionary.number] = dictionary
            self.command(wire.DICTIONARY, dictionary.for_node())
        if self._paper and (learned := learn(pieces, signal, len(stored) + 1, self._paper.dictionary)):
            stored[learned.number] = learned
            self.command(wire.SETTINGS, settings.pack() + recipe_for(self._paper, learned.number).pack())
        elif self._paper:
            self.command(wire.TRAIN, bodies.pack_number(bodies.TRAINING_S))
