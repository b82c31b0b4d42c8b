"""What the rhythm analysis has found in a boot, by sample number.

A track is one analysis, over samples with no message missing between them. It holds its newest beats until they
fill a block. When the missing message comes, the earlier track runs on through the later one and replaces it, so
the order of arrival leaves no trace.
"""

import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, delete, insert, select

from pulsetrain_reconstructor.rhythm.analysis import LABELLED, SETTLED_S, Analysis
from pulsetrain_reconstructor.rhythm.episodes import Episode, Limits
from pulsetrain_server.store.rows import TrackRow
from pulsetrain_server.store.schema import beat_blocks, episodes, tracks

EPISODE_FIELDS = episodes.c["kind", "first", "stop", "value", "beats", "lasting"]

_BLOCK_S = 180
_UNSETTLED_S = 120  # at a track's end, in which finishing it may still find atrial fibrillation
_PACKED = np.dtype([("sample", "<u4"), ("label", "u1"), ("follows", "?"), ("group", "<u4")])


class Stored(NamedTuple):
    beats: NDArray[Any]  # LABELLED
    episodes: list[Episode]
    analysed: list[tuple[int, int]]  # first and stop


def pack(beats: NDArray[Any], first: int) -> bytes:
    rows = beats.astype(_PACKED)
    rows["sample"] = np.diff(beats["sample"], prepend=first)
    return zlib.compress(rows.view(np.uint8).reshape(-1, _PACKED.itemsize).T.tobytes(), 1)  # like bytes together


def unpack(data: bytes | None, first: int) -> NDArray[Any]:
    planes = np.frombuffer(zlib.decompress(data) if data else b"", np.uint8).reshape(_PACKED.itemsize, -1)
    beats = np.frombuffer(planes.T.tobytes(), _PACKED).astype(LABELLED)
    beats["sample"] = first + np.cumsum(beats["sample"])
    return beats


def held_from(track: TrackRow, fs: float) -> int:
    """The track's beats before this sample are in blocks."""
    block = _BLOCK_S * round(fs)
    return max(track.first, (track.stop - SETTLED_S * round(fs)) // block * block)


def advance(connection: Connection, track: TrackRow, stop: int, fresh: NDArray[Any], fs: float) -> None:
    """Move a track's end on, with the beats found on the way. The caller saves the track."""
    first, block = held_from(track, fs), _BLOCK_S * round(fs)
    beats, track.stop = np.concatenate([unpack(track.beats, first), fresh]), stop
    if (until := held_from(track, fs)) > first:
        replaced = beat_blocks.c.first.between(first, until - 1)
        connection.execute(delete(beat_blocks).where(beat_blocks.c.boot_id == track.boot_id, replaced))
        starts = np.maximum(beats["sample"] // block * block, first)
        for start in np.unique(starts[starts < until]).tolist():
            row = {"boot_id": track.boot_id, "first": start, "data": pack(beats[starts == start], start)}
            connection.execute(insert(beat_blocks), row)
    track.beats = pack(beats[beats["sample"] >= until], until)


def read(connection: Connection, boot_id: int, fs: float, first: int, stop: int, limits: Limits) -> Stored:
    """The beats in a range and the episodes that touch it. Each track is finished, as if its samples had ended."""
    within = beat_blocks.c.first.between(first - _BLOCK_S * round(fs), stop - 1)
    blocks = connection.execute(select(*beat_blocks.c["first", "data"]).filter_by(boot_id=boot_id).where(within))
    parts = [(start, unpack(data, start)) for start, data in blocks]
    touching = (
        select(*EPISODE_FIELDS).filter_by(boot_id=boot_id).where(episodes.c.stop >= first, episodes.c.first < stop)
    )
    found = {(row[0], row[1]): Episode(*row) for row in connection.execute(touching.order_by(episodes.c.stop))}
    analysed = []
    near = select(tracks).filter_by(boot_id=boot_id).where(tracks.c.first < stop, tracks.c.stop > first)
    for track in map(TrackRow.of, connection.execute(near)):
        analysed.append((max(track.first, first), min(track.stop, stop)))
        start = held_from(track, fs)
        beats = unpack(track.beats, start)
        unsettled = track.stop - _UNSETTLED_S * fs < stop and not track.behind
        if unsettled and track.analysis and (analysis := Analysis.from_bytes(track.analysis)):
            last = analysis.finish(limits)
            beats = np.concatenate([beats, last.beats])
            for episode in last.episodes:
                lasting = episode[:2] in found and found[episode[:2]].lasting
                if episode.first < stop and episode.last >= first:
                    found[episode[:2]] = episode._replace(lasting=lasting)
        parts.append((start, beats))
    kept, reached = [np.zeros(0, LABELLED)], first - 1
    for _, beats in sorted(parts, key=lambda part: part[0]):  # they overlap while one track replaces another
        kept.append(beats[(beats["sample"] > reached) & (beats["sample"] < stop)])
        reached = int(kept[-1]["sample"][-1]) + round(fs / 10) if len(kept[-1]) else reached
    return Stored(np.concatenate(kept), list(found.values()), analysed)


def remove_before(connection: Connection, boot_id: int, first: int, fs: float) -> None:
    for table, expired in (
        (beat_blocks, beat_blocks.c.first <= first - _BLOCK_S * round(fs)),
        (episodes, episodes.c.stop < first),
        (tracks, (tracks.c.stop <= first) & ~tracks.c.behind),
    ):
        connection.execute(delete(table).where(table.c.boot_id == boot_id, expired))
