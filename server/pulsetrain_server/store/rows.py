"""Typed rows. Fields are in the order of their table's columns, so `NodeRow.of(row)` reads `select(nodes)`."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, Self

from sqlalchemy import Table, func, select

from pulsetrain_firmware.protocol import wire
from pulsetrain_reconstructor.paper.settings import Decoder, Paper, Profile, Psi
from pulsetrain_reconstructor.rhythm.episodes import DEFAULT_LIMITS
from pulsetrain_server.store.schema import boots, inbox, nodes, patients, streams, tracks, trainings
from pulsetrain_server.store.state import NodeState, StreamState, Vitals


class _Row:
    __slots__ = ()
    table: ClassVar[Table]

    @classmethod
    def of(cls, row: Iterable[object]) -> Self:
        return cls(*row)


@dataclass(slots=True)
class NodeRow(_Row):
    table = nodes

    id: int
    name: str
    label: str
    key: bytes | None
    created_ms: int
    revoked_ms: int | None
    last_stream: int
    last_command: int
    seen_ms: int | None
    state: NodeState


@dataclass(slots=True)
class StreamRow(_Row):
    table = streams

    id: int
    patient_id: int | None
    node_id: int
    number: int
    started_ms: int
    ended_ms: int | None
    dictionary: int
    last_dictionary: int
    watched_until_ms: int
    seen_ms: int | None
    silent: bool
    vitals: Vitals
    state: StreamState


@dataclass(slots=True)
class PatientStream(StreamRow):
    """A stream and its patient's settings."""

    quality: int
    low_bpm: int
    high_bpm: int
    bound_uv: int
    limits_since_ms: int
    profile: Profile
    paper_ratio: int
    paper_dictionary: Psi
    paper_decoder: Decoder

    @property
    def paper(self) -> Paper | None:
        return Paper(self.paper_ratio, self.paper_dictionary, self.paper_decoder) if self.profile == "paper" else None


@dataclass(slots=True)
class BootRow(_Row):
    table = boots

    id: int
    stream_id: int
    number: int
    signal: bytes
    lead: int
    kept_from: int
    samples: int
    longest: int
    start_ms: int
    end_ms: int
    readings: int
    heard_sample: int
    heard_ms: int
    clock: bytes
    owned: int | None
    decided: int
    held_ms: int

    @property
    def stop(self) -> int:
        """The end of the samples that are the patient's."""
        return self.samples if self.owned is None else min(self.samples, self.owned)

    @property
    def held_from(self) -> int:
        return max(self.stop, self.decided, self.kept_from)


@dataclass(slots=True)
class TrackRow(_Row):
    table = tracks

    id: int
    boot_id: int
    first: int
    stop: int
    told_from: int
    behind: bool
    beats: bytes | None
    analysis: bytes | None


@dataclass(slots=True)
class InboxJob(_Row):
    table = inbox

    id: int
    node_id: int
    received_ms: int
    turn_ms: int
    claim: int
    claimed_until_ms: int
    attempts: int
    data: bytes


@dataclass(slots=True)
class TrainingJob(_Row):
    table = trainings

    id: int
    boot_id: int
    first: int
    count: int
    created_ms: int
    claim: int
    claimed_until_ms: int
    attempts: int


# Of a new patient, and of a stream that is nobody's.
DEFAULT_SETTINGS = {
    "quality": wire.DEFAULT_QUALITY,
    "low_bpm": round(DEFAULT_LIMITS.low_bpm),
    "high_bpm": round(DEFAULT_LIMITS.high_bpm),
    "bound_uv": wire.MAX_BOUND_UV,
    "limits_since_ms": 0,
    "profile": "stream",
    **{f"paper_{name}": value for name, value in Paper()._asdict().items()},
}
PATIENT_STREAMS = select(
    streams, *(func.coalesce(patients.c[name], value).label(name) for name, value in DEFAULT_SETTINGS.items())
).outerjoin(patients)
