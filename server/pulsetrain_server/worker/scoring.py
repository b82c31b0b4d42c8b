"""Scores the windows that a message touches."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pulsetrain_firmware.protocol import wire
from pulsetrain_reconstructor.decoding.decoder import Piece, assemble
from pulsetrain_reconstructor.decoding.quality import finest, refinement, score
from pulsetrain_reconstructor.rhythm.rate import mean_rate
from pulsetrain_server.store import windows
from pulsetrain_server.store.pieces import Rebuilder, signal_of
from pulsetrain_server.store.rows import BootRow
from pulsetrain_server.store.schema import window_blocks
from pulsetrain_server.store.state import WindowVitals
from pulsetrain_server.worker.batch import Batch

Request = tuple[int, int, int]  # first, count, quality


class Scores(NamedTuple):
    records: dict[int, windows.Record]
    newest: WindowVitals
    requests: list[Request]  # what to ask the node for again


def whole_windows(signal: wire.SignalFormat, pieces: list[Piece]) -> bool:
    first, stop = _extent(signal, pieces)
    return sum(len(piece.mv) for piece in pieces) == stop - first


def _extent(signal: wire.SignalFormat, pieces: list[Piece]) -> tuple[int, int]:
    first, last = signal.window_of(pieces[0].first), signal.window_of(pieces[-1].first)
    return signal.window_start(first), signal.window_start(last + 1)


def score_windows(
    batch: Batch, rebuilder: Rebuilder, boot: BootRow, fresh: list[Piece], refined: bool, alone: Scores | None
) -> Scores:
    """Store the scores. `alone` has those of the fresh pieces by themselves, if that is known."""
    connection, signal = batch.connection, signal_of(boot.signal)
    first, stop = _extent(signal, fresh)
    if refined or not whole_windows(signal, fresh):
        scores = judge(signal, rebuilder.pieces(connection, boot, first, stop) + fresh)  # they may not be stored yet
    else:  # late samples may find a refinement of them already stored
        finer = rebuilder.pieces(connection, boot, first, stop, (wire.REFINED,)) if stop < boot.samples else []
        scores = alone if alone and not finer else judge(signal, fresh + finer)
    for row in windows.rows_with(connection, boot.id, scores.records, batch.newest_blocks.pop(boot.id, None)):
        batch.put(window_blocks, row)
    return scores


def judge(signal: wire.SignalFormat, found: list[Piece]) -> Scores:
    by_window: dict[int, list[Piece]] = defaultdict(list)
    for piece in found:
        by_window[signal.window_of(piece.first)].append(piece)

    records: dict[int, windows.Record] = {}
    requests: list[Request] = []
    for number, pieces in sorted(by_window.items()):
        kept = finest(pieces)
        summaries = [piece.summary for piece in kept]
        result = score(summaries)
        if result.flagged:
            requests += refinement(summaries)
        samples, beats, rate, low, high = _describe(kept, signal.rate_mhz / 1000)
        flags = windows.flags_of(result.exact, result.flagged, result.bound_uv)
        figures = (result.prd, result.prdn, result.rms_uv, rate, low, high)
        prd, prdn, rms_uv, rate, low, high = map(_storable, figures)
        records[number] = (samples, beats, flags, prd, prdn, rms_uv, rate, low, high)
    newest = WindowVitals(
        prd=result.prd, prdn=result.prdn, exact=result.exact, flagged=result.flagged, bound_uv=result.bound_uv
    )
    return Scores(records, newest, requests)


def _storable(value: float) -> float:
    return math.copysign(windows.LARGEST, value) if abs(value) > windows.LARGEST else value


def _describe(pieces: list[Piece], fs: float) -> tuple[int, int, float, float, float]:
    """The numbers of samples and beats, the rate, and the extremes."""
    if len(pieces) == 1:
        measured, mv, beats, unbroken = pieces[0].mv, pieces[0].bridged, pieces[0].beats, True
    else:
        first = pieces[0].first
        count = max(piece.first + len(piece.mv) for piece in pieces) - first
        measured, mv = assemble(pieces, first, count), assemble(pieces, first, count, bridged=True)
        beats = np.unique(np.concatenate([piece.beats for piece in pieces]))
        unbroken = len(beats) > 1 and not np.isnan(mv[beats[0] - first : beats[-1] - first]).any()
        mv = mv[~np.isnan(mv)]
    rate = mean_rate(beats, fs) if unbroken else None
    samples = int(np.count_nonzero(np.isfinite(measured)))
    return samples, min(len(beats), 255), rate or math.nan, float(mv.min()), float(mv.max())
