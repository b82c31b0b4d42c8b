"""A stretch of a patient's ECG, for drawing."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from pulsetrain_errors import InputError
from pulsetrain_reconstructor.decoding.decoder import assemble
from pulsetrain_reconstructor.decoding.quality import finest
from pulsetrain_reconstructor.rhythm.findings import with_unanalysed
from pulsetrain_reconstructor.rhythm.runs import LABELS
from pulsetrain_recordings.samples import runs
from pulsetrain_server.service import models, rhythm
from pulsetrain_server.service.context import Context
from pulsetrain_server.service.monitoring import require_patient
from pulsetrain_server.service.timeline import Span, extent, gaps_between, timeline
from pulsetrain_server.store import gaps, windows

LONGEST_MS = 600_000
LONGEST_REDUCED_MS = 2 * 3_600_000
FINEST_REDUCTION_MS = 20


class ScoredWindow(NamedTuple):
    first: int
    stop: int
    score: dict[str, Any]


def rebuild(
    context: Context, connection: Connection, span: Span, first: int, stop: int
) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
    """A range of a boot in mV, NaN in gaps, and its beats."""
    low, high = max(first, span.first), min(stop, span.stop)
    pieces = context.rebuilder.pieces(connection, span.boot, low, high) if low < high else []
    mv = assemble(pieces, first, stop - first)
    mv[: max(low - first, 0)] = mv[max(high - first, 0) :] = np.nan
    beats = np.unique(np.concatenate([np.zeros(0, np.int64), *(piece.beats for piece in finest(pieces))]))
    return mv, beats[(beats >= low) & (beats < high)]


def scored_windows(connection: Connection, span: Span, first: int, stop: int) -> Iterator[ScoredWindow]:
    signal = span.signal
    numbers, records = windows.read(connection, span.boot.id, *span.windows(first, stop))
    for number, (flags, prd, prdn) in zip(numbers.tolist(), records[["flags", "prd", "prdn"]].tolist(), strict=True):
        score: dict[str, Any] = {"prd": round(prd, 3), "prdn": round(prdn, 3)}
        score |= {"exact": bool(flags & windows.EXACT), "flagged": bool(flags & windows.FLAGGED)}
        score["bound_uv"] = windows.bound_of(flags)
        yield ScoredWindow(signal.window_start(number), min(signal.window_start(number + 1), span.stop), score)


def read(
    context: Context, patient_id: int, start_ms: float, end_ms: float, resolution_ms: int | None = None
) -> models.Signal:
    """With `resolution_ms`, each such step gives only its lowest and highest sample, in their order."""
    check_range(start_ms, end_ms, resolution_ms)
    with context.db.read() as connection:
        require_patient(connection, patient_id)
        last_ms = whole[1] if (whole := extent(connection, patient_id)) else None
        end_ms = end_ms if last_ms is None else max(start_ms, min(end_ms, last_ms))
        spans = timeline(connection, patient_id, start_ms, end_ms)
        return of_spans(context, connection, spans, start_ms, end_ms, last_ms, resolution_ms)


def check_range(start_ms: float, end_ms: float, resolution_ms: int | None) -> None:
    longest = LONGEST_REDUCED_MS if resolution_ms else LONGEST_MS
    if not 0 < end_ms - start_ms <= longest:
        raise InputError(f"end_ms must be after start_ms, by at most {longest // 60_000} minutes")


def of_spans(
    context: Context,
    connection: Connection,
    spans: list[Span],
    start_ms: float,
    end_ms: float,
    last_ms: float | None,
    resolution_ms: int | None,
) -> models.Signal:
    found = list(gaps_between(spans, start_ms, end_ms))
    signal = models.Signal(
        start_ms=start_ms,
        end_ms=end_ms,
        last_ms=last_ms,
        runs=[],
        beats_ms=[],
        beat_labels=[],
        relabelled_ms=[],
        episodes=[],
        gaps=found,
        windows=[],
    )
    for span in spans:
        first, stop = span.samples(start_ms, end_ms)
        if first == stop:
            continue
        time = span.clock.time
        mv, beats = rebuild(context, connection, span, first, stop)
        signal.runs += _runs(span, first, mv, resolution_ms)
        analysed = rhythm.of_boot(connection, span, first, stop)
        beats, labels = with_unanalysed(analysed, beats, span.clock.fs)
        signal.beats_ms += span.clock.times(beats).round(2).tolist()
        signal.beat_labels += np.array(LABELS)[labels].tolist()
        signal.relabelled_ms += span.clock.times(np.rint(span.clock.fs * analysed.relabelled)).round(2).tolist()
        episodes = rhythm.dated(span, analysed.episodes)
        signal.episodes += rhythm.episode_models(episodes, rhythm.dated_verdicts(span, analysed))
        for hole in gaps.find(connection, span.boot.id, first, stop):
            ends = time(max(hole.first, span.first)), time(min(hole.stop, span.stop))
            signal.gaps.append(models.Gap(start_ms=ends[0], end_ms=ends[1], cause=hole.cause))
        for each in scored_windows(connection, span, first, stop):
            signal.windows.append(models.Window(start_ms=time(each.first), end_ms=time(each.stop), **each.score))
    signal.gaps.sort(key=lambda gap: gap.start_ms)
    return signal


def _runs(span: Span, first: int, mv: NDArray[np.float32], resolution_ms: int | None) -> Iterator[models.Run]:
    for low, high in (runs(~np.isnan(mv)) + first).tolist():
        for start, stop in pairwise([low, *span.clock.bends(low, high), high]):
            uv = np.rint(1000 * mv[start - first : stop - first].astype(np.float64)).astype(np.int64)
            if resolution_ms:
                uv = _extremes(uv, span.signal.samples_in(resolution_ms))
            start_ms, end_ms = span.clock.times([start, stop]).tolist()
            yield models.Run.model_construct(
                source=span.boot.id,
                start_ms=start_ms,
                fs=1000 * len(uv) / (end_ms - start_ms),
                uv=uv.tolist(),
                synced=span.boot.readings > 0,
            )


def _extremes(values: NDArray[np.int64], step: int) -> NDArray[np.int64]:
    if len(values) < 2 * step:
        return values
    groups = np.pad(values, (0, -len(values) % step), mode="edge").reshape(-1, step)
    places = np.sort(np.column_stack([groups.argmin(axis=1), groups.argmax(axis=1)]), axis=1)
    return np.take_along_axis(groups, places, axis=1).ravel()
