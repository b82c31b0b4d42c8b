"""Stored signal as a `Recording`, for the file writers and the workbench."""

from datetime import UTC, datetime

import numpy as np
from sqlalchemy import Connection, select

from pulsetrain_errors import InputError
from pulsetrain_firmware.protocol import wire
from pulsetrain_reconstructor.rhythm.findings import with_unanalysed
from pulsetrain_reconstructor.rhythm.runs import SYMBOLS
from pulsetrain_recordings.recording import Episode, Gap, Recording, Window
from pulsetrain_recordings.samples import blocks, missing
from pulsetrain_server.runtime.errors import ConflictError, NotFoundError
from pulsetrain_server.service import rhythm
from pulsetrain_server.service.context import Context
from pulsetrain_server.service.monitoring import require_patient
from pulsetrain_server.service.signals import rebuild, scored_windows
from pulsetrain_server.service.timeline import Span, gaps_between, span_of, timeline
from pulsetrain_server.store import gaps
from pulsetrain_server.store.rows import BootRow
from pulsetrain_server.store.schema import boots, nodes, streams

LONGEST_HOURS = 25


def of_patient(context: Context, patient_id: int, start_ms: float, end_ms: float) -> Recording:
    """The range, cut to where the record begins and ends. Samples keep their nominal rate."""
    if not 0 < end_ms - start_ms <= LONGEST_HOURS * 3_600_000:
        raise InputError(f"end_ms must be after start_ms, by at most {LONGEST_HOURS} hours")
    with context.db.read() as connection:
        synthetic = require_patient(connection, patient_id).synthetic
        spans = timeline(connection, patient_id, start_ms, end_ms)
        ranges = [(span, *span.samples(start_ms, end_ms)) for span in spans]
        ranges = [(span, first, stop) for span, first, stop in ranges if first < stop]
        between = list(gaps_between(spans, start_ms, end_ms))
        if not ranges and not between:
            raise NotFoundError("nothing is stored in that range")
        model = ranges[0][0] if ranges else spans[0]
        if any(
            (span.signal.rate_mhz, span.boot.lead) != (model.signal.rate_mhz, model.boot.lead) for span, *_ in ranges
        ):
            raise ConflictError("the rate or lead changes in that range: export each part on its own")
        starts = [span.clock.time(first) for span, first, _ in ranges]
        origin = min(starts + [max(gap.start_ms, start_ms) for gap in between])
        per_ms = model.clock.fs / 1000
        placed, length = [], 0
        for (span, first, stop), start in zip(ranges, starts, strict=True):
            at = max(length, round((start - origin) * per_ms))
            placed.append((span, first, stop, at))
            length = at + stop - first
        holes = []
        for gap in between:
            at, until = (round((min(max(ms, origin), end_ms) - origin) * per_ms) for ms in (gap.start_ms, gap.end_ms))
            holes.append(Gap(at, until - at, gap.cause))
            length = max(length, until)
        return _assemble(
            context, connection, model, placed, holes, max(length, 1), origin, f"patient-{patient_id}", synthetic
        )


def find_boot(connection: Connection, node: str, stream: int, number: int) -> tuple[int, Span]:
    """The patient's id and the boot."""
    query = (
        select(boots, streams.c.patient_id)
        .select_from(boots.join(streams).join(nodes))
        .where(
            nodes.c.name == node,
            streams.c.number == stream,
            boots.c.number == number,
            streams.c.patient_id.is_not(None),
        )
    )
    if (row := connection.execute(query).first()) is None:
        raise NotFoundError("nothing is stored of that node, stream and boot")
    return row.patient_id, span_of(BootRow.of(row[:-1]))


def of_boot(context: Context, connection: Connection, span: Span, first: int, count: int) -> Recording:
    """Exactly `count` samples, by their numbers on the wire."""
    whose = select(streams.c.patient_id).filter_by(id=span.boot.stream_id)
    patient = require_patient(connection, connection.execute(whose).scalar_one())
    placed = [(span, first, first + count, 0)]
    start_ms = span.clock.time(min(first, span.stop))
    return _assemble(context, connection, span, placed, [], count, start_ms, f"patient-{patient.id}", patient.synthetic)


def _assemble(
    context: Context,
    connection: Connection,
    model: Span,
    placed: list[tuple[Span, int, int, int]],
    holes: list[Gap],
    length: int,
    start_ms: float,
    name: str,
    synthetic: bool,
) -> Recording:
    """`placed` gives each range of a boot and where it starts in the result."""
    signal, lead = model.signal, wire.LEADS[model.boot.lead]
    mv, beats, symbols, scores = missing(length), [np.zeros(0, np.int64)], "", []
    episodes: list[Episode] = []
    corrected = False
    for span, first, stop, at in placed:
        detected = [np.zeros(0, np.int64)]
        for offset, block in blocks(mv[at : at + stop - first]):
            block[:], found = rebuild(context, connection, span, first + offset, first + offset + len(block))
            detected.append(found)
        analysed = rhythm.of_boot(connection, span, first, stop)
        corrected |= len(analysed.relabelled) > 0 or "dismissed" in analysed.verdicts.values()
        found, labels = with_unanalysed(analysed, np.concatenate(detected), span.clock.fs)
        beats.append(found + at - first)
        symbols += "".join(SYMBOLS[label] for label in labels.tolist())
        for kind, *ends in (episode[:3] for episode in analysed.episodes):
            start_s, end_s = (np.clip(np.array(ends) * span.clock.fs, first, stop) + at - first) / span.clock.fs
            episodes.append(Episode(kind, float(start_s), float(end_s)))
        for hole in gaps.find(connection, span.boot.id, first, stop):
            low, high = max(hole.first, first), min(hole.stop, stop)
            holes.append(Gap(low + at - first, high - low, hole.cause))
        for each in scored_windows(connection, span, first, stop):
            bound_uv = each.score.pop("bound_uv")
            scores.append(Window((each.first + at - first) / model.clock.fs, **each.score).bounded(bound_uv))
    return Recording(
        mv,
        model.clock.fs,
        name,
        lead,
        datetime.fromtimestamp(start_ms / 1000, UTC),
        signal.gain_milli / 1000,
        signal.zero,
        signal.bits,
        beats=np.concatenate(beats),
        beat_symbols=symbols,
        episodes=tuple(episodes),
        corrected=corrected,
        gaps=tuple(holes),
        windows=tuple(scores),
        reconstructed=True,
        synthetic=synthetic or lead == "synthetic",
    )
