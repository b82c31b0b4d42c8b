"""Runs the rhythm analysis over new samples, and over stored ones that a track has yet to reach."""

import time
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, bindparam, delete, insert, select, update

from pulsetrain_reconstructor.decoding.decoder import Piece, assemble
from pulsetrain_reconstructor.paper.profiles import FIRST_SENT
from pulsetrain_reconstructor.rhythm.analysis import Analysis
from pulsetrain_reconstructor.rhythm.episodes import Episode, Limits
from pulsetrain_server.store import gaps, limits, rhythm
from pulsetrain_server.store.database import Database
from pulsetrain_server.store.pieces import Rebuilder, signal_of
from pulsetrain_server.store.rows import BootRow, PatientStream, TrackRow
from pulsetrain_server.store.schema import boots, episodes, streams, tracks
from pulsetrain_server.worker import notices
from pulsetrain_server.worker.batch import Batch

_STRIDE_S = 900  # of stored signal in one transaction
_LOOK_EVERY_S = 2  # for tracks that another process left behind

_OF_BOOT = select(tracks).where(tracks.c.boot_id == bindparam("boot"))
_REACHING = _OF_BOOT.where(tracks.c.first <= bindparam("sample"), tracks.c.stop >= bindparam("sample"))
_SAVE = update(tracks).where(tracks.c.id == bindparam("track"))
_BEGIN = insert(tracks).returning(tracks)
_BEHIND = (
    select(tracks.c.id, streams.c.node_id, streams.c.number)
    .select_from(tracks.join(boots).join(streams))
    .where(tracks.c.behind)
    .order_by(tracks.c.told_from, tracks.c.first)  # what was stored before there was an analysis can wait
    .limit(1)
)


class Premise(NamedTuple):
    analysis: bytes | None
    held: rhythm.Held
    parts: list[tuple[int, Limits]]  # each one's stop


class Stride(NamedTuple):
    premise: Premise
    analysis: bytes
    held: rhythm.Held
    blocks: dict[int, bytes]
    changed: list[Episode]
    heart_rate: float | None


def analyse(premise: Premise, fs: float, pieces: list[Piece]) -> Stride:
    """With no pieces, the samples are a gap."""
    before, (_, first, _), parts = premise
    analysis = (before and Analysis.from_bytes(before)) or Analysis(fs, first)
    beats = sorted({beat for piece in pieces for beat in piece.beats.tolist()})
    found = []
    for stop, held in parts:
        if pieces:
            found.append(analysis.feed(assemble(pieces, first, stop - first, bridged=True), beats, held))
        else:
            found.append(analysis.skip(stop - first, held))
        first = stop
    changed = {episode[:2]: episode for each in found for episode in each.episodes}
    labelled = np.concatenate([each.beats for each in found]) if len(found) > 1 else found[0].beats
    return Stride(
        premise,
        analysis.to_bytes(),
        *premise.held.extended(first, labelled, fs),
        list(changed.values()),
        analysis.heart_rate,
    )


def follow(
    batch: Batch,
    stream: PatientStream,
    boot: BootRow,
    first: int,
    stop: int,
    pieces: list[Piece],
    guess: Stride | None = None,
) -> float | None:
    """Take the range of a new message, which is a gap if it has no pieces. Returns the heart rate at its end."""
    connection, newest = batch.connection, batch.newest_tracks.pop(boot.id, None)
    if newest and newest.stop == first:
        reaching = [newest]
    else:
        reaching = [TrackRow.of(row) for row in connection.execute(_REACHING, {"boot": boot.id, "sample": first})]
    ending = [track for track in reaching if track.stop == first]
    if reaching and not ending:
        # Samples where a gap was said to be, or more than were first sent: the whole track is done again.
        passed = min(reaching, key=lambda track: track.first)
        again = connection.execute(
            select(tracks.c.id).filter_by(boot_id=boot.id, first=passed.first, stop=passed.first)
        )
        if (pieces or stop > passed.stop) and not again.first():
            _begin(connection, boot, passed.first, passed.told_from, behind=True)
            batch.left_behind = True
        return None
    track = min(ending, key=lambda track: track.first) if ending else _begin(connection, boot, first)
    stride = _extend(connection, stream, boot, track, stop, pieces, guess)
    track.behind = stop < boot.samples and _reach(connection, boot, stop, stop + 1) > stop
    batch.left_behind |= track.behind
    _save(batch, stream, boot, track, stride.changed)
    if pieces:
        notices.note_signal(connection, stream, boot, stop, stride.heart_rate is not None)
    return stride.heart_rate


class Catcher:
    """Brings tracks that are behind up to the next missing message, a stride at a time."""

    def __init__(self, db: Database, rebuilder: Rebuilder) -> None:
        self._db = db
        self._rebuilder = rebuilder
        self.due = 0.0  # on the monotonic clock

    def step(self) -> bool:
        """True if there was work."""
        if time.monotonic() < self.due:
            return False
        self.due = time.monotonic() + _LOOK_EVERY_S
        with self._db.read() as connection:
            if (found := connection.execute(_BEHIND).first()) is None:
                return False
        track_id, node_id, stream_number = found
        with self._db.write() as connection:
            batch = Batch(connection, [node_id], wait=False)
            row = connection.execute(select(tracks).filter_by(id=track_id, behind=True)).first()
            if not (row and node_id in batch.nodes and (stream := batch.stream(node_id, stream_number))):
                return False  # another worker has it
            boot = BootRow.of(connection.execute(select(boots).filter_by(id=row.boot_id)).one())
            self._stride(batch, stream, boot, TrackRow.of(row))
            batch.save()
        self.due = 0.0
        return True

    def _stride(self, batch: Batch, stream: PatientStream, boot: BootRow, track: TrackRow) -> None:
        connection, first = batch.connection, track.stop
        stop = _reach(connection, boot, first, first + signal_of(boot.signal).samples_in(1000 * _STRIDE_S))
        pieces = self._rebuilder.pieces(connection, boot, first, stop, FIRST_SENT)
        if not pieces:  # however long a gap is, one stride passes it
            stop = max([stop, boot.kept_from, *(hole.stop for hole in gaps.find(connection, boot.id, first, stop))])
        changed = _extend(connection, stream, boot, track, stop, pieces).changed
        track.behind = _reach(connection, boot, stop, stop + 1) > stop
        _save(batch, stream, boot, track, changed)
        if not track.behind:
            batch.flush()
            _replace_passed(connection, stream, boot, track)


def _begin(connection: Connection, boot: BootRow, first: int, told_from: int = 0, behind: bool = False) -> TrackRow:
    row = {"boot_id": boot.id, "first": first, "stop": first, "told_from": told_from, "behind": behind}
    return TrackRow.of(connection.execute(_BEGIN, row).one())


def _reach(connection: Connection, boot: BootRow, first: int, stop: int) -> int:
    """How far towards `stop` every message has come."""
    missing = [hole.first for hole in gaps.find(connection, boot.id, first, stop) if hole.cause == gaps.NOT_RECEIVED]
    return max(first, min([stop, boot.samples, *missing]))


def _extend(
    connection: Connection,
    stream: PatientStream,
    boot: BootRow,
    track: TrackRow,
    stop: int,
    pieces: list[Piece],
    guess: Stride | None = None,
) -> Stride:
    """Refinements are left out: whether one has come yet must not change what is found."""
    fs = signal_of(boot.signal).rate_mhz / 1000
    premise = Premise(track.analysis, rhythm.held_by(track), limits.over(connection, stream, boot, track.stop, stop))
    stride = guess if guess and guess.premise == premise else analyse(premise, fs, pieces)
    rhythm.advance(connection, track, stride.held, stride.blocks, fs)
    track.analysis = stride.analysis
    return stride


def _save(batch: Batch, stream: PatientStream, boot: BootRow, track: TrackRow, changed: list[Episode]) -> None:
    values = {name: getattr(track, name) for name in ("stop", "behind", "beats", "analysis")}
    batch.put_off(_SAVE, values | {"track": track.id})
    for episode in changed:
        key = {"track_id": track.id, "kind": episode.kind, "first": episode.first}
        extent = {"stop": episode.last, "value": episode.value, "beats": episode.beats, "lasting": episode.lasting}
        batch.put(episodes, key | extent | {"boot_id": boot.id})
        # What lasts at the end of a stride may be long over.
        if episode.last >= track.told_from and not (episode.lasting and track.behind):
            notices.note_episode(batch.connection, stream, boot, episode)


def _replace_passed(connection: Connection, stream: PatientStream, boot: BootRow, track: TrackRow) -> None:
    passed = (
        tracks.c.boot_id == boot.id,
        tracks.c.id != track.id,
        tracks.c.first >= track.first,
        tracks.c.stop <= track.stop,
    )
    theirs = select(*rhythm.EPISODE_FIELDS).join(tracks).where(*passed)
    replaced = [Episode(*row) for row in connection.execute(theirs)]
    connection.execute(delete(tracks).where(*passed))
    since = min((episode.first for episode in replaced), default=track.stop)
    ours = (
        select(*rhythm.EPISODE_FIELDS)
        .filter_by(track_id=track.id)
        .where((episodes.c.stop >= since) | episodes.c.lasting)
    )
    kept = {(row[0], row[1]): Episode(*row) for row in connection.execute(ours)}
    for episode in kept.values():
        if episode.lasting and episode.last >= track.told_from:
            notices.note_episode(connection, stream, boot, episode)
    for episode in replaced:
        if episode[:2] not in kept:
            notices.withdraw_episode(connection, stream, boot, episode)
