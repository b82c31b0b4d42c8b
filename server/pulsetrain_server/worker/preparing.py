"""Decodes a batch's messages and follows their rhythm before its transaction begins.

This is a guess from what is stored now. The transaction uses a result only if its premises still hold.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from sqlalchemy import func, select

from pulsetrain_errors import InputError
from pulsetrain_firmware.protocol import wire
from pulsetrain_reconstructor.decoding.decoder import Piece
from pulsetrain_reconstructor.paper.profiles import FIRST_SENT, WITH_SAMPLES, decode
from pulsetrain_reconstructor.rhythm.episodes import Limits
from pulsetrain_server.store.database import Database
from pulsetrain_server.store.lists import among
from pulsetrain_server.store.pieces import Rebuilder, signal_of
from pulsetrain_server.store.rhythm import Held
from pulsetrain_server.store.rows import DEFAULT_SETTINGS, InboxJob
from pulsetrain_server.store.schema import boots, patients, streams, tracks
from pulsetrain_server.worker.rhythm import Premise, Stride, analyse
from pulsetrain_server.worker.scoring import Scores, judge, whole_windows

_STATE = (
    select(
        *streams.c["node_id", "number", "id"],
        *(func.coalesce(patients.c[name], DEFAULT_SETTINGS[name]) for name in ("low_bpm", "high_bpm")),
        *boots.c["number", "signal"],
        *tracks.c["analysis", "first", "stop", "beats"],
    )
    .select_from(
        streams.outerjoin(patients)
        .outerjoin(boots, (boots.c.stream_id == streams.c.id) & among(boots.c.number, "boots"))
        .outerjoin(tracks, (tracks.c.boot_id == boots.c.id) & among(tracks.c.stop, "firsts"))
    )
    .where(among(streams.c.node_id, "nodes"))
    .where(among(streams.c.number, "streams"))
)


class Prepared(NamedTuple):
    stream_id: int
    signal: bytes  # packed
    pieces: list[Piece]
    rebuilt: bytes | None
    stride: Stride | None = None
    scores: Scores | None = None  # if it holds whole windows


def prepare(db: Database, rebuilder: Rebuilder, jobs: Sequence[InboxJob]) -> dict[int, Prepared]:
    """By job, for those that decode."""
    unpacked = [(job, wire.unpack(job.data)) for job in jobs if job.data]
    wanted = [(job, message) for job, message in unpacked if message.kind in WITH_SAMPLES]
    if not wanted:
        return {}
    keys = {(job.node_id, message.stream, message.boot, message.first) for job, message in wanted}
    lists = dict(
        zip(("nodes", "streams", "boots", "firsts"), map(list, map(set, zip(*keys, strict=True))), strict=True)
    )
    known, signals, ending = {}, {}, {}
    with db.read() as connection:
        for node_id, number, stream_id, low, high, boot, signal, analysis, *held in connection.execute(_STATE, lists):
            known[node_id, number] = stream_id, Limits(low, high)
            signals[stream_id, boot], ending[stream_id, boot, held[1]] = signal, (analysis, Held(*held))
        found = [
            (job, message, *place, rebuilder.dictionary(connection, place[0], message.dictionary))
            for job, message in wanted
            if (place := known.get((job.node_id, message.stream)))
        ]
    prepared = {}
    for job, message, stream_id, limits, dictionary in found:
        if (own := dictionary.signal if dictionary else message.signal) is None:
            continue
        packed, stride, stop = signals.get((stream_id, message.boot)) or own.pack(), None, message.first + message.count
        with suppress(InputError):
            pieces, rebuilt = decode(message, signal_of(packed), dictionary)
            if message.kind in FIRST_SENT:
                new = None, Held(message.first, message.first, None)
                before = ending.get((stream_id, message.boot, message.first), new)
                stride = analyse(Premise(*before, [(stop, limits)]), own.rate_mhz / 1000, pieces)
                ending[stream_id, message.boot, stop] = stride.analysis, stride.held
            scores = judge(own, pieces) if whole_windows(own, pieces) else None
            prepared[job.id] = Prepared(stream_id, packed, pieces, rebuilt, stride, scores)
    return prepared
