"""Rebuilds the recording that a capture holds."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from pulsetrain_errors import InputError
from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_reconstructor.decoding.decoder import Piece
from pulsetrain_reconstructor.decoding.quality import Summary, score
from pulsetrain_reconstructor.paper.profiles import FIRST_SENT, WITH_SAMPLES, decode
from pulsetrain_recordings.recording import WINDOW_S, Gap, Recording, Window
from pulsetrain_recordings.samples import BLOCK, missing, release
from pulsetrain_sim.capture import Capture


def pieces(capture: Capture) -> Iterator[Piece]:
    """Every piece of signal in the order it was sent, refinements among them."""
    for message in _messages(capture, *WITH_SAMPLES):
        yield from _decode(capture, message)


def rebuild(capture: Capture, as_analysed: bool = False) -> Recording:
    """The samples at the node's rate, with their beats, gaps and each window's estimated quality.

    `as_analysed` gives what a server's rhythm analysis reads: no refinements, and a stalled node's holes bridged.
    """
    signal = capture.signal
    mv = missing(capture.samples)
    summaries: dict[int, list[Summary]] = defaultdict(list)
    beats = [np.zeros(0, np.int64)]
    gaps: list[Gap] = []
    unreleased = 0
    for message in _messages(capture, wire.GAP, *(FIRST_SENT if as_analysed else WITH_SAMPLES)):
        if message.kind == wire.GAP:
            _add_gap(gaps, message)
            continue
        if message.kind == wire.SIGNAL:
            gaps += [Gap(*hole, wire.GAP_CAUSES[wire.OVERRUN]) for hole in message.holes or ()]
        for piece in _decode(capture, message):
            window = summaries[signal.window_of(piece.first)]
            _paint(mv, piece._replace(mv=piece.bridged) if as_analysed else piece, window)
            window.append(piece.summary)
            if message.kind != wire.REFINED:
                beats.append(piece.beats)
        unreleased += message.count
        if unreleased > 4 * BLOCK:
            release(mv)
            unreleased = 0
    scores = {window: score(summaries[window]) for window in sorted(summaries)}
    return Recording(
        mv,
        signal.rate_mhz / 1000,
        capture.name,
        capture.channel,
        capture.start,
        signal.gain_milli / 1000,
        signal.zero,
        signal.bits,
        beats=np.unique(np.concatenate(beats)),
        gaps=tuple(gaps),
        windows=tuple(
            Window(WINDOW_S * at, s.prd, s.prdn, s.flagged, s.exact).bounded(s.bound_uv) for at, s in scores.items()
        ),
        reconstructed=True,
        synthetic=capture.synthetic,
        resampled_from=capture.resampled_from,
    )


def _messages(capture: Capture, *kinds: int) -> Iterator[wire.Message]:
    for data in capture.messages:
        try:
            message = wire.unpack(data)
            if message.kind == wire.GAP and bodies.unpack_number(message.body) >= len(wire.GAP_CAUSES):
                raise wire.WireError("a gap's cause is not known")
        except wire.WireError as error:
            raise InputError(f"the capture holds a damaged message: {error}") from error
        if message.kind in kinds:
            if message.first + message.count > capture.samples:
                raise InputError("the capture holds a message past the end of its recording")
            yield message


def _decode(capture: Capture, message: wire.Message) -> list[Piece]:
    dictionary = capture.dictionaries.get(message.dictionary)
    if message.dictionary and dictionary is None:
        raise InputError(f"the message needs dictionary {message.dictionary}, which is missing")
    return decode(message, capture.signal, dictionary)[0]


def _paint(mv: np.ndarray, piece: Piece, earlier: list[Summary]) -> None:
    """Write a piece's samples, except where a finer piece already has."""
    target = mv[piece.first : piece.first + len(piece.mv)]
    values = piece.mv
    for finer in earlier:
        if finer.quality < piece.summary.quality:
            span = slice(max(0, finer.first - piece.first), max(0, finer.first + finer.count - piece.first))
            values[span] = target[span]
    target[:] = values


def _add_gap(gaps: list[Gap], message: wire.Message) -> None:
    gap = Gap(message.first, message.count, wire.GAP_CAUSES[bodies.unpack_number(message.body)])
    if gaps and (gaps[-1].first + gaps[-1].count, gaps[-1].cause) == (gap.first, gap.cause):
        last = gaps.pop()
        gap = last._replace(count=last.count + gap.count)
    gaps.append(gap)
