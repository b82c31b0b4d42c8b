"""The rows that one transaction of the worker changes: read in a few queries and written back in a few."""

from collections import defaultdict
from collections.abc import Collection
from functools import cached_property
from typing import Any

from sqlalchemy import ColumnElement, Connection, Executable, Row, Table, bindparam, insert, select, update

from pulsetrain_firmware.protocol import wire
from pulsetrain_server.store import rhythm, windows
from pulsetrain_server.store.clock import pack
from pulsetrain_server.store.database import insert_or_replace, now_ms
from pulsetrain_server.store.lists import among
from pulsetrain_server.store.pairings import FIRST_GIVEN
from pulsetrain_server.store.rows import PATIENT_STREAMS, BootRow, NodeRow, PatientStream, StreamRow, TrackRow
from pulsetrain_server.store.schema import boots, decisions, nodes, streams

# Whoever holds a node's row may change its streams and boots. Locking in order rules out deadlock.
_NODES = select(nodes).where(among(nodes.c.id, "ids")).order_by(nodes.c.id).with_for_update(key_share=True)
_FREE_NODES = _NODES.with_for_update(key_share=True, skip_locked=True)
_ACTIVE = PATIENT_STREAMS.where(among(streams.c.node_id, "ids"), streams.c.ended_ms.is_(None))
_BOOTS = select(boots).where(among(boots.c.id, "ids"))
_BOOT = select(boots).filter_by(stream_id=bindparam("stream"), number=bindparam("boot"))
_NEW_BOOT = insert(boots).returning(boots)
_ITS_NODE = select(streams.c.node_id).filter_by(id=bindparam("stream")).correlate(None).scalar_subquery()
_OF_NODE = select(boots).where(
    boots.c.stream_id.in_(select(streams.c.id).where(streams.c.node_id == _ITS_NODE, streams.c.number < FIRST_GIVEN))
)
_NEXT = _OF_NODE.where(boots.c.number > bindparam("boot")).order_by(boots.c.number).limit(1)
_PREVIOUS = _OF_NODE.where(boots.c.number < bindparam("boot")).order_by(boots.c.number.desc()).limit(1)
_GIVEN_TO = select(decisions.c.number).filter_by(boot_id=bindparam("source"))
_COPIES = select(boots).join(streams).where(streams.c.node_id == _ITS_NODE, streams.c.number.in_(_GIVEN_TO))
_CLOCK = ("readings", "heard_sample", "heard_ms", "clock")
_WRITTEN: dict[Table, tuple[str, ...]] = {
    nodes: ("last_command", "seen_ms", "state"),
    streams: ("dictionary", "last_dictionary", "seen_ms", "silent", "vitals", "state"),
    boots: ("samples", "longest", "start_ms", "end_ms", *_CLOCK, "owned", "decided"),
}
_UPDATES = {table: update(table).where(table.c.id == bindparam("row")) for table in _WRITTEN}


class Batch:
    def __init__(self, connection: Connection, node_ids: Collection[int], wait: bool = True) -> None:
        """Without `wait`, a node that another transaction holds is left out."""
        self.connection = connection
        locked = connection.execute(_NODES if wait else _FREE_NODES, {"ids": list(node_ids)})
        self.nodes = {row.id: NodeRow.of(row) for row in locked}
        ids = {"ids": list(self.nodes)}
        self.doubted: dict[int, StreamRow] = {}  # streams that were given samples which may not be their patient's
        self.left_behind = False  # a rhythm track has stored samples to catch up on
        self.now = now_ms()
        self.active = {row.node_id: PatientStream.of(row) for row in connection.execute(_ACTIVE, ids)}
        self._streams = {(stream.node_id, stream.number): stream for stream in self.active.values()}
        current = {"ids": [stream.vitals["boot_id"] for stream in self.active.values() if stream.vitals]}
        self._boots = {(row.stream_id, row.number): BootRow.of(row) for row in connection.execute(_BOOTS, current)}
        self._put_off: dict[Executable, list[dict[str, Any]]] = defaultdict(list)
        self._handled: set[int] = set()  # nodes, since the last flush

    @cached_property
    def newest_tracks(self) -> dict[int, TrackRow]:
        """By boot, as the batch found them: take one out to use it. So too with `newest_blocks`."""
        return rhythm.newest_tracks(self.connection, [boot.id for boot in self._boots.values()])

    @cached_property
    def newest_blocks(self) -> dict[int, windows.Blocks]:
        return windows.newest_blocks(self.connection, [boot.id for boot in self._boots.values()])

    def turn_to(self, node_id: int) -> NodeRow:
        """Call before each message, which must find all that its node's earlier ones wrote."""
        if node_id in self._handled:
            self.flush()
        self._handled.add(node_id)
        return self.nodes[node_id]

    def put_off(self, statement: Executable, values: dict[str, Any]) -> None:
        """Write this with the like rows of other nodes, at the next `flush`."""
        self._put_off[statement].append(values)

    def put(self, table: Table, row: dict[str, Any]) -> None:
        self.put_off(insert_or_replace(self.connection.dialect.name, table), row)

    def flush(self) -> None:
        for statement, rows in self._put_off.items():
            self.connection.execute(statement, rows)
        self._put_off.clear()
        self._handled.clear()

    def stream(self, node_id: int, number: int) -> PatientStream | None:
        """None if there never was one, its patient has been erased, or a restore forgot it."""
        if (node_id, number) not in self._streams:
            query = PATIENT_STREAMS.where(streams.c.node_id == node_id, streams.c.number == number)
            if (row := self.connection.execute(query).first()) is None:
                return None
            self._streams[node_id, number] = PatientStream.of(row)
        return self._streams[node_id, number]

    def boot(
        self, stream: StreamRow, message: wire.Message, signal: wire.SignalFormat | None, at_ms: int
    ) -> BootRow | None:
        """The message's boot. A new one needs `signal`, and begins with its clock estimated from `at_ms`."""
        key = (stream.id, message.boot)
        if key not in self._boots:
            row = self.connection.execute(_BOOT, {"stream": stream.id, "boot": message.boot}).first()
            if row is None:
                if signal is None:
                    return None
                values = {"stream_id": key[0], "number": key[1], "signal": signal.pack(), "lead": message.lead}
                values |= {"start_ms": at_ms, "end_ms": at_ms, "heard_ms": at_ms, "heard_sample": message.first}
                values["clock"] = pack([(message.first, at_ms)])
                row = self.connection.execute(_NEW_BOOT, values).one()
            self._boots[key] = BootRow.of(row)
        return self._boots[key]

    def boots_of(self, stream_id: int, *conditions: ColumnElement[bool]) -> list[BootRow]:
        """In order, and with what this batch has changed."""
        query = select(boots).where(boots.c.stream_id == stream_id, *conditions).order_by(boots.c.number)
        return [self._held(row) for row in self.connection.execute(query)]

    def neighbour(self, boot: BootRow, later: bool) -> BootRow | None:
        """The same node's next or previous boot that is stored, on whichever stream."""
        place = {"stream": boot.stream_id, "boot": boot.number}
        row = self.connection.execute(_NEXT if later else _PREVIOUS, place).first()
        return self._held(row) if row else None

    def copies_of(self, boot: BootRow) -> list[BootRow]:
        """Those that hold the samples which a person gave to other patients."""
        rows = self.connection.execute(_COPIES, {"stream": boot.stream_id, "source": boot.id}) if boot.decided else ()
        return [self._held(row) for row in rows]

    def _held(self, row: Row[Any]) -> BootRow:
        return self._boots.setdefault((row.stream_id, row.number), BootRow.of(row))

    def save(self) -> None:
        self.flush()
        self._save(nodes, self.nodes.values())
        self._save(streams, self._streams.values())
        self._save(boots, self._boots.values())

    def _save(self, table: Table, rows: Collection[NodeRow | StreamRow | BootRow]) -> None:
        if rows:
            values = [{"row": row.id} | {name: getattr(row, name) for name in _WRITTEN[table]} for row in rows]
            self.connection.execute(_UPDATES[table], values)
