"""What is stored of one boot, by the sample numbers on the wire. For checking a node against its input."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Depends, Path, Query, Response
from pydantic import BaseModel
from sqlalchemy import Connection, select

from pulsetrain_errors import InputError
from pulsetrain_firmware.protocol import wire
from pulsetrain_firmware.protocol.frames import HALF
from pulsetrain_reconstructor.paper.profiles import whole_frames
from pulsetrain_reconstructor.paper.settings import Decoder
from pulsetrain_server.api.access import Admin
from pulsetrain_server.api.routes.nodes import NodeId
from pulsetrain_server.api.routes.signals import FILE, Format, file_response
from pulsetrain_server.ingest import MAX_SAMPLE
from pulsetrain_server.service import exports, models, signals
from pulsetrain_server.service.timeline import Span
from pulsetrain_server.store import gaps
from pulsetrain_server.store.schema import messages

router = APIRouter(prefix="/nodes/{node_id}/streams/{stream}/boots/{boot}", tags=["boots"])

MOST_SAMPLES = 1 << 21
MOST_FRAMED_SAMPLES = 1 << 15
WireNumber = Annotated[int, Path(ge=0, lt=1 << 30)]


class SampleGap(BaseModel):
    first: int
    count: int
    cause: str


class SampleWindow(models.Score):
    first: int


class Frame(BaseModel):
    first: int
    mv: list[float]


@dataclass
class _Range:
    caller: Admin
    node_id: NodeId
    stream: WireNumber
    boot: WireNumber
    first: Annotated[int, Query(ge=0, le=MAX_SAMPLE)]
    count: Annotated[int, Query(ge=1, le=MOST_SAMPLES)]

    @contextmanager
    def opened(self, action: str = "viewed ECG") -> Iterator[tuple[Connection, Span, int, int]]:
        with self.caller.context.db.read() as connection:
            patient_id, span = exports.find_boot(connection, self.node_id, self.stream, self.boot)
            yield connection, span, self.first, self.first + self.count
        self.caller.viewed(action, patient_id, detail=f"boot {self.boot} of {self.node_id}")


Range = Annotated[_Range, Depends()]


@router.get("/export", response_class=Response, responses=FILE)
def export_boot(asked: Range, format: Format) -> Response:
    with asked.opened("exported") as (connection, span, first, stop):
        return file_response(
            lambda: exports.of_boot(asked.caller.context, connection, span, first, stop - first), format
        )


@router.get("/beats")
def list_beats(asked: Range) -> list[int]:
    with asked.opened() as (connection, span, first, stop):
        return list(signals.rebuild(asked.caller.context, connection, span, first, stop)[1].tolist())


@router.get("/gaps")
def list_gaps(asked: Range) -> list[SampleGap]:
    with asked.opened() as (connection, span, first, stop):
        holes = gaps.find(connection, span.boot.id, first, stop)
    return [SampleGap(first=hole.first, count=hole.stop - hole.first, cause=hole.cause) for hole in holes]


@router.get("/windows")
def list_windows(asked: Range) -> list[SampleWindow]:
    with asked.opened() as place:
        return [SampleWindow(first=each.first, **each.score) for each in signals.scored_windows(*place)]


@router.get("/frames")
def list_frames(asked: Range, decoder: Decoder) -> list[Frame]:
    """The paper profile's frames whose beats lie in the range, each whole, rebuilt now by either decoder."""
    if asked.count > MOST_FRAMED_SAMPLES:
        raise InputError(f"frames are rebuilt for at most {MOST_FRAMED_SAMPLES:,} samples a call")
    with asked.opened("exported") as (connection, span, first, stop):
        stored = list(asked.caller.context.rebuilder.stored(connection, span.boot, first, stop, (wire.FRAMES,)))
    return [
        Frame(first=start, mv=mv.round(5).tolist())
        for message, dictionary, _ in stored
        for start, mv in whole_frames(message, span.signal, dictionary, decoder)
        if first <= start + HALF < stop and span.first <= start <= span.stop - len(mv)
    ]


@router.get("/messages")
def list_messages(asked: Range) -> list[str]:
    """The stored messages that start in the range, in hexadecimal and without their tags."""
    with asked.opened("exported") as (connection, span, first, stop):
        query = select(messages.c.data).filter_by(boot_id=span.boot.id).order_by(messages.c.first)
        found = connection.scalars(query.where(messages.c.first.between(first, min(stop, span.stop) - 1)))
        return [data.hex() for data in found]
