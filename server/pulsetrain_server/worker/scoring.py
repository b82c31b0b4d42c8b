"""Scores the windows that a message touches."""

import math
from collections import defaultdict

import numpy as np
from sqlalchemy import Connection

from pulsetrain_firmware.protocol import wire
from pulsetrain_reconstructor.decoding.decoder import Piece, assemble
from pulsetrain_reconstructor.decoding.quality import finest, refinement, score
from pulsetrain_reconstructor.rhythm.rate import mean_rate
from pulsetrain_server.store import windows
from pulsetrain_server.store.pieces import Rebuilder, signal_of
from pulsetrain_server.store.rows import BootRow
from pulsetrain_server.store.state import WindowVitals

Request = tuple[int, int, int]  # first, count, quality


def score_windows(
    connection: Connection, rebuilder: Rebuilder, boot: BootRow, fresh: list[Piece], refined: bool
) -> tuple[WindowVitals, list[Request]]:
    """Store the scores. Returns the newest window's, and what to ask the node for again."""
    signal = signal_of(boot.signal)
    first = signal.window_start(signal.window_of(fresh[0].first))
    stop = signal.window_start(signal.window_of(fresh[-1].first) + 1)
    whole = sum(len(piece.mv) for piece in fresh) == stop - first
    if refined or not whole:
        fresh = rebuilder.pieces(connection, boot, first, stop)
    elif stop < boot.samples:  # late samples may find a refinement of them already stored
        fresh = fresh + rebuilder.pieces(connection, boot, first, stop, (wire.REFINED,))
    by_window: dict[int, list[Piece]] = defaultdict(list)
    for piece in fresh:
        by_window[signal.window_of(piece.first)].append(piece)

    records: dict[int, windows.Record] = {}
    requests: list[Request] = []
    for number, pieces in sorted(by_window.items()):
        summaries = [piece.summary for piece in pieces]
        result = score(summaries)
        if result.flagged:
            requests += refinement(summaries)
        samples, beats, rate, low, high = _describe(finest(pieces), signal.rate_mhz / 1000)
        flags = windows.flags_of(result.exact, result.flagged, result.bound_uv)
        figures = (result.prd, result.prdn, result.rms_uv, rate, low, high)
        prd, prdn, rms_uv, rate, low, high = np.clip(figures, -windows.LARGEST, windows.LARGEST).tolist()
        records[number] = (samples, beats, flags, prd, prdn, rms_uv, rate, low, high)
    windows.write(connection, boot.id, records)
    newest = WindowVitals(
        prd=result.prd, prdn=result.prdn, exact=result.exact, flagged=result.flagged, bound_uv=result.bound_uv
    )
    return newest, requests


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
    return int(np.isfinite(measured).sum()), min(len(beats), 255), rate or math.nan, float(mv.min()), float(mv.max())
