"""Authenticates what nodes send, commits it to the inbox, and only then acknowledges it."""

import threading
import time
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable
from typing import NamedTuple

from sqlalchemy import insert, select

from pulsetrain_firmware.protocol import wire
from pulsetrain_reconstructor.decoding.receipts import Receipts
from pulsetrain_server.broker.triage import Triage
from pulsetrain_server.runtime import metrics
from pulsetrain_server.runtime.logs import Outage
from pulsetrain_server.store import queues
from pulsetrain_server.store.database import Database, now_ms
from pulsetrain_server.store.lists import among
from pulsetrain_server.store.schema import inbox, nodes

RATE_PER_S = 500  # for each node; a kilobyte counts as one more message
BURST = 2000
MAX_WAITING = 20_000
MAX_BATCH = 1000
MAX_SAMPLE = 1 << 36  # two years of one boot at 1,000 Hz
MAX_LATE_BYTES = 64 << 20  # held in memory; ten thousand nodes have 40 MB in flight
LATE_BATCH = 100  # messages of backlogs that are stored at a time,
_LATE_TRICKLE = 4  # or so few while live messages have waited
_BEHIND_MS = 500  # this long for a worker
_STATUS_WAIT_MS = 60_000
_ENTRY_BYTES = 200
LINGER_S = 0.02  # lets messages gather, so that they share one flush to disk; for each node of the last batch
_MOST_LINGERS = 4

_KEYS = select(nodes.c.name, nodes.c.id, nodes.c.key).where(among(nodes.c.name, "names"), nodes.c.key.is_not(None))
_ADD = insert(inbox)

Publish = Callable[[str, bytes], None]


class Arrival(NamedTuple):
    node: str
    payload: bytes
    received_ms: int
    late: bool


class Ingest:
    def __init__(self, db: Database, publish: Publish, stored: Callable[[], None] = lambda: None) -> None:
        self.outage = Outage("ingest")
        self._db = db
        self._publish = publish
        self._stored = stored
        self._fresh: deque[Arrival] = deque()
        self._late: OrderedDict[tuple[str, bytes], Arrival] = OrderedDict()
        self._late_bytes = self._storing = 0
        self._senders, self._late_batch = 1, LATE_BATCH
        self._arrived = threading.Condition()
        self._busy_until: dict[str, float] = {}
        self._triage: dict[str, Triage] = defaultdict(Triage)
        self._ordinary: dict[int, int] = {}  # the turn of each node's last ordinary message
        self._receipts: dict[int, Receipts] = defaultdict(Receipts)

    @property
    def idle(self) -> bool:
        with self._arrived:
            return not (self._fresh or self._late or self._storing)

    def receive(self, topic: str, payload: bytes) -> None:
        """Called on the link's thread, so it only sorts out what is cheap to refuse, and what can wait."""
        node = topic[3:-3]
        if (node, payload) in self._late:
            pass  # sent again while it waits
        elif topic != wire.uplink_topic(node) or not (node.isascii() and node.isalnum() and len(node) <= 64):
            metrics.refused.labels("unknown node").inc()
        elif not wire.TAG_BYTES < len(payload) <= wire.MAX_MESSAGE_BYTES:
            metrics.refused.labels("size").inc()
        elif not self._within_rate(node, 1 + len(payload) // 1024):
            metrics.refused.labels("rate").inc()
        elif not self._queue(Arrival(node, payload, now_ms(), self._is_late(node, payload))):
            metrics.refused.labels("overload").inc()

    def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            if not self.step(wait_s=0.1):
                stopping.wait(LINGER_S * min(self._senders, _MOST_LINGERS))

    def step(self, wait_s: float = 0) -> bool:
        """Store what has arrived. True if more should follow at once."""
        with self._arrived:
            if not self._arrived.wait_for(lambda: self._fresh or self._late, wait_s):
                return True
            batch = [self._fresh.popleft() for _ in range(min(len(self._fresh), MAX_BATCH))]
            late = [self._late.popitem(last=False)[1] for _ in range(min(len(self._late), self._late_batch))]
            self._late_bytes -= sum(len(arrival.payload) + _ENTRY_BYTES for arrival in late)
            self._storing += 1
        try:
            with self.outage.attempt("ingest"):  # if it fails, nothing is acknowledged and the nodes send it again
                return self._store(batch + late) or len(batch) == MAX_BATCH
            return False
        finally:
            with self._arrived:
                self._storing -= 1

    def _is_late(self, node: str, payload: bytes) -> bool:
        """The tag is not checked yet, but the broker lets only this node publish here."""
        try:
            return self._triage[node].is_late(wire.unpack(payload[: -wire.TAG_BYTES]), time.monotonic())
        except wire.WireError:
            return False

    def _queue(self, arrival: Arrival) -> bool:
        with self._arrived:
            if self._late_bytes >= MAX_LATE_BYTES if arrival.late else len(self._fresh) >= MAX_WAITING:
                return False
            if not arrival.late:
                self._fresh.append(arrival)
            elif self._late.setdefault(arrival[:2], arrival) is arrival:
                self._late_bytes += len(arrival.payload) + _ENTRY_BYTES
            self._arrived.notify()
        return True

    def _within_rate(self, node: str, cost: int) -> bool:
        now = time.monotonic()
        if len(self._busy_until) > 200_000:
            self._busy_until.clear()
            self._triage.clear()
        busy_until = max(self._busy_until.get(node, now), now) + cost / RATE_PER_S
        if busy_until - now > BURST / RATE_PER_S:
            return False
        self._busy_until[node] = busy_until
        return True

    def _store(self, batch: list[Arrival]) -> bool:
        # Keys are read for every batch and never cached, so a revocation holds at once in every process.
        with self._db.connection() as connection:
            names = list({arrival.node for arrival in batch})
            self._senders = len(names)
            known = {row.name: row for row in connection.execute(_KEYS, {"names": names})}
            if self._late:
                self._late_batch = _LATE_TRICKLE if queues.is_behind(connection, _BEHIND_MS) else LATE_BATCH
        rows, unpaced, overtaken = [], [], {}
        for arrival in batch:
            node = known.get(arrival.node)
            if node is None:
                metrics.refused.labels("unknown node").inc()
            elif message := _authentic(node.key, arrival.payload):
                turn = _turn(arrival, message)
                if turn == arrival.received_ms:
                    self._ordinary[node.id] = turn
                elif turn < 0 and node.id in self._ordinary:  # its rhythm is judged after the message before it
                    overtaken[node.id] = self._ordinary.pop(node.id)
                data = arrival.payload[: -wire.TAG_BYTES]
                rows.append({"node_id": node.id, "received_ms": arrival.received_ms, "turn_ms": turn, "data": data})
                if not message.flags & wire.PACED:
                    unpaced.append((node, message))
        if rows:
            with self._db.write() as connection:
                connection.execute(_ADD, rows)
                if overtaken:
                    queues.hurry(connection, overtaken)
            metrics.stored.inc(len(rows))
            self._stored()
        for node, message in unpaced:
            for receipt in self._receipts[node.id].answer(message):
                self._publish(wire.downlink_topic(node.name), wire.seal(node.key, receipt))
        return len(unpaced) < len(rows)


def _turn(arrival: Arrival, message: wire.Message) -> int:
    if arrival.late:
        return arrival.received_ms + queues.LATE_MS
    if wire.is_pressing(message):
        return arrival.received_ms + queues.PRESSING_MS
    # Every node reports as it connects, and after an outage their signal matters more.
    return arrival.received_ms + _STATUS_WAIT_MS * (message.kind == wire.STATUS and not message.flags & wire.PACED)


def _authentic(key: bytes, payload: bytes) -> wire.Message | None:
    try:
        message = wire.unseal(key, payload)
    except wire.WireError:
        metrics.refused.labels("not authentic").inc()
        return None
    if message.kind >= wire.ACK or message.first + message.count > MAX_SAMPLE:
        metrics.refused.labels("not an uplink").inc()
        return None
    return message
