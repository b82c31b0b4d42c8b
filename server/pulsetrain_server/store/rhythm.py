"""What the rhythm analysis has found in a boot, by sample number.

A track is one analysis, over samples with no message missing between them. It holds its newest beats until they
fill a block. When the missing message comes, the earlier track runs on through the later one and replaces it, so
the order of arrival leaves no trace.
"""

import zlib
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import BigInteger, Connection, bindparam, delete, insert, select

from pulsetrain_reconstructor.rhythm.analysis import LABELLED, SETTLED_S, Analysis
from pulsetrain_reconstructor.rhythm.episodes import Episode, Limits
from pulsetrain_server.store.lists import among
from pulsetrain_server.store.rows import TrackRow
from pulsetrain_server.store.schema import beat_blocks, boots, episodes, tracks

EPISODE_FIELDS = episodes.c["kind", "first", "stop", "value", "beats", "lasting"]

_BLOCK_S = 180
_UNSETTLED_S = 120  # at a track's end, in which finishing it may still find atrial fibrillation
_PACKED = np.dtype([("sample", "<u4"), ("label", "u1"), ("follows", "?"), ("group", "<u4")])

# Built once, since building a statement takes longer than running it.
_BOOT, _LOW, _HIGH = (bindparam(name, type_=BigInteger) for name in ("boot", "low", "high"))
_WITHIN = beat_blocks.c.boot_id == _BOOT, beat_blocks.c.first >= _LOW, beat_blocks.c.first < _HIGH
_BLOCKS = select(*beat_blocks.c["first", "data"]).where(*_WITHIN)
_ADD_BLOCK, _REMOVE_BLOCKS = insert(beat_blocks), delete(beat_blocks).where(*_WITHIN)
_NEAR = select(tracks).where(tracks.c.boot_id == _BOOT, tracks.c.first < _HIGH, tracks.c.stop > _LOW)
_AT_THE_END = (
    select(tracks)
    .join(boots)
    .where(among(boots.c.id, "ids"), tracks.c.stop == boots.c.samples)
    .order_by(tracks.c.first.desc())
)
_TOUCHING = (
    select(*EPISODE_FIELDS)
    .where(episodes.c.boot_id == _BOOT, episodes.c.stop >= _LOW, episodes.c.first < _HIGH)
    .order_by(episodes.c.stop)
)


class Stored(NamedTuple):
    beats: NDArray[Any]  # LABELLED
    episodes: list[Episode]
    analysed: list[tuple[int, int]]  # first and stop


def pack(beats: NDArray[Any], first: int) -> bytes:
    rows = beats.astype(_PACKED)
    rows["sample"] = beats["sample"] - np.concatenate([[first], beats["sample"][:-1]])
    packer = zlib.compressobj(1, wbits=12, memLevel=4)  # the usual tables take longer to clear than to use
    planes = rows.view(np.uint8).reshape(-1, _PACKED.itemsize).T  # like bytes together
    return packer.compress(planes.tobytes()) + packer.flush()


def unpack(data: bytes | None, first: int) -> NDArray[Any]:
    planes = np.frombuffer(zlib.decompress(data) if data else b"", np.uint8).reshape(_PACKED.itemsize, -1)
    beats = np.frombuffer(planes.T.tobytes(), _PACKED).astype(LABELLED)
    beats["sample"] = first + beats["sample"].cumsum()
    return beats


class Held(NamedTuple):
    """A track's extent, and its beats that are in no block yet."""

    first: int
    stop: int
    beats: bytes | None

    def since(self, fs: float) -> int:
        block = _BLOCK_S * round(fs)
        return max(self.first, (self.stop - SETTLED_S * round(fs)) // block * block)

    def extended(self, stop: int, fresh: NDArray[Any], fs: float) -> tuple["Held", dict[int, bytes]]:
        """With the beats found on the way to `stop`. Also the blocks that this fills, by their first sample."""
        first, until, block = self.since(fs), self._replace(stop=stop).since(fs), _BLOCK_S * round(fs)
        beats = np.concatenate([unpack(self.beats, first), fresh], dtype=LABELLED)
        if until == first:
            return Held(self.first, stop, pack(beats, first)), {}
        starts = np.maximum(beats["sample"] // block * block, first)
        filled = {start: pack(beats[starts == start], start) for start in sorted({*starts[starts < until].tolist()})}
        return Held(self.first, stop, pack(beats[beats["sample"] >= until], until)), filled


def held_by(track: TrackRow) -> Held:
    return Held(track.first, track.stop, track.beats)


def newest_tracks(connection: Connection, boot_ids: Collection[int]) -> dict[int, TrackRow]:
    """For each boot, the longest track that reaches the end of its samples."""
    return {row.boot_id: TrackRow.of(row) for row in connection.execute(_AT_THE_END, {"ids": list(boot_ids)})}


def advance(connection: Connection, track: TrackRow, held: Held, filled: dict[int, bytes], fs: float) -> None:
    """Apply what `Held.extended` gave. The caller saves the track."""
    if (until := held.since(fs)) > (first := held_by(track).since(fs)):
        connection.execute(_REMOVE_BLOCKS, {"boot": track.boot_id, "low": first, "high": until})
        for start, data in filled.items():
            connection.execute(_ADD_BLOCK, {"boot_id": track.boot_id, "first": start, "data": data})
    _, track.stop, track.beats = held


def read(connection: Connection, boot_id: int, fs: float, first: int, stop: int, limits: Limits) -> Stored:
    """The beats in a range and the episodes that touch it. Each track is finished, as if its samples had ended."""
    span = {"boot": boot_id, "low": first, "high": stop}
    blocks = connection.execute(_BLOCKS, span | {"low": first - _BLOCK_S * round(fs)})
    parts = [(start, unpack(data, start)) for start, data in blocks]
    found = {(row[0], row[1]): Episode(*row) for row in connection.execute(_TOUCHING, span)}
    analysed = []
    for track in map(TrackRow.of, connection.execute(_NEAR, span)):
        analysed.append((max(track.first, first), min(track.stop, stop)))
        start = held_by(track).since(fs)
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
