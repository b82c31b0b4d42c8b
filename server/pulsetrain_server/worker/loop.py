"""Takes batches from the inbox. A batch's effects and its removal from the inbox are one transaction."""

import json
import threading
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, field

from sqlalchemy import insert

from pulsetrain_firmware.protocol import wire
from pulsetrain_server.broker.address import UPDATES
from pulsetrain_server.ingest import Publish
from pulsetrain_server.runtime import metrics
from pulsetrain_server.runtime.errors import UnavailableError
from pulsetrain_server.runtime.logs import Outage, describe, log
from pulsetrain_server.store import queues
from pulsetrain_server.store.database import Database, now_ms
from pulsetrain_server.store.lists import among
from pulsetrain_server.store.pieces import Rebuilder
from pulsetrain_server.store.rows import InboxJob, TrainingJob
from pulsetrain_server.store.schema import inbox, trainings
from pulsetrain_server.worker import ownership, steering
from pulsetrain_server.worker.assistants import Assistants
from pulsetrain_server.worker.batch import Batch
from pulsetrain_server.worker.preparing import Prepared, prepare
from pulsetrain_server.worker.recording import record
from pulsetrain_server.worker.rhythm import Catcher
from pulsetrain_server.worker.trainer import Trainer

BATCH = 48
MOST_ASSISTANTS = 3  # the process that writes cannot keep more busy
_IDLE_S = 0.05
_OWN_TRAINING_MS = 30_000
_OTHER_NODES = ~among(inbox.c.node_id, "taken")

Guesses = dict[int, Prepared]


@dataclass
class _Results:
    """What may happen only once the batch is committed."""

    commands: list[tuple[str, bytes]] = field(default_factory=list)
    acknowledgements: list[tuple[str, bytes]] = field(default_factory=list)
    trainings: list[TrainingJob] = field(default_factory=list)
    changed: list[tuple[int, int]] = field(default_factory=list)
    outcomes: list[tuple[str, InboxJob]] = field(default_factory=list)


class Worker:
    def __init__(self, db: Database, rebuilder: Rebuilder, publish: Publish, interval_s: int) -> None:
        self.outage = Outage("the worker")
        self.wake = threading.Event()
        self.trainer = Trainer(db, rebuilder, publish, interval_s)
        self.assistants = Assistants(db, rebuilder)
        self._catcher = Catcher(db, rebuilder)
        self._db = db
        self._rebuilder = rebuilder
        self._publish = publish
        self._interval_s = interval_s
        self._asking = ThreadPoolExecutor(MOST_ASSISTANTS + 1, "asking an assistant")
        self._claimed: deque[tuple[list[InboxJob], Future[Guesses]]] = deque()  # with assistants, oldest first

    def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            self.wake.clear()
            if not self.step():
                self.wake.wait(_IDLE_S)
        self._asking.shutdown(wait=False, cancel_futures=True)

    def step(self) -> bool:
        """True if there was work."""
        with self.outage.attempt("worker"):  # if it fails, the jobs' leases run out and they are tried again
            jobs, guesses = self._next()
            suspects = [job for job in jobs if job.attempts > queues.SUSPECT_ATTEMPTS]
            others = [job for job in jobs if job.attempts <= queues.SUSPECT_ATTEMPTS]
            for group in (others, *([job] for job in suspects)):
                self._isolate(group, guesses)
            return self._catcher.step() or bool(jobs)
        return False

    def _next(self) -> tuple[list[InboxJob], Guesses]:
        """Assistants prepare the following batches while this one is written. A node is in one batch at a time."""
        claimed = self._claimed
        if not (claimed or self.assistants.ready):
            return (jobs := self._claim()), self._guess(jobs)
        while True:
            while len(claimed) <= self.assistants.ready and (jobs := self._claim()):
                claimed.append((jobs, self._asking.submit(self._guess, jobs)))
                if len(jobs) < BATCH:
                    break
            if not claimed:
                return [], {}
            if wait([claimed[0][1]], _IDLE_S).done:  # otherwise more may have come, for an assistant that is idle
                jobs, guesses = claimed.popleft()
                return jobs, guesses.result()

    def _claim(self) -> list[InboxJob]:
        taken = list({job.node_id for jobs, _ in self._claimed for job in jobs})
        return sorted(queues.claim(self._db, InboxJob, BATCH, _OTHER_NODES, taken=taken), key=lambda job: job.id)

    def _guess(self, jobs: list[InboxJob]) -> Guesses:
        with suppress(Exception):  # the transaction meets the same error, and finds the message that causes it
            return self.assistants.call(prepare, [job for job in jobs if job.attempts <= queues.SUSPECT_ATTEMPTS])
        return {}

    def _isolate(self, jobs: Sequence[InboxJob], guesses: Guesses) -> None:
        """If a batch fails, halve it until the message that fails it is alone."""
        if not jobs:
            return
        try:
            self._conclude(self._commit(jobs, guesses))
        except UnavailableError:
            raise
        except Exception as error:
            if len(jobs) == 1:
                log.error("inbox row %d failed and is kept: %s", jobs[0].id, describe(error))
                metrics.failures.labels("message").inc()
            else:
                self._isolate(jobs[: len(jobs) // 2], guesses)
                self._isolate(jobs[len(jobs) // 2 :], guesses)

    def _commit(self, jobs: Sequence[InboxJob], guesses: Guesses) -> _Results:
        results = _Results()
        with self._db.write() as connection:
            batch = Batch(connection, {job.node_id for job in jobs}, wait=False)
            queues.put_back(connection, [job for job in jobs if job.node_id not in batch.nodes])
            ours = queues.finish(connection, [job for job in jobs if job.node_id in batch.nodes])
            for job in jobs:
                if job.id in ours and job.data:
                    self._handle(batch, job, guesses.get(job.id), results)
            batch.flush()
            for stream in batch.doubted.values():
                ownership.settle(batch, stream)
            for node in batch.nodes.values():
                results.commands += steering.commands(batch, self._rebuilder, node, self._interval_s)
            batch.save()
        if batch.left_behind:
            self._catcher.due = 0.0
        return results

    def _handle(self, batch: Batch, job: InboxJob, prepared: Prepared | None, results: _Results) -> None:
        node, message = batch.turn_to(job.node_id), wire.unpack(job.data)
        effect = record(batch, self._rebuilder, node, message, job.received_ms, prepared)
        results.outcomes.append((effect.outcome, job))
        if effect.changed:
            results.changed.append(effect.changed)
        paced = message.flags & wire.PACED
        if effect.training:
            row = dict(zip(("boot_id", "first", "count"), effect.training, strict=True))
            # A paced node waits for its dictionary, so that training is claimed here and done at once.
            row |= {"created_ms": batch.now, "claimed_until_ms": batch.now + _OWN_TRAINING_MS if paced else 0}
            queued = batch.connection.execute(insert(trainings).returning(trainings), row).one()
            if paced:
                results.trainings.append(TrainingJob.of(queued))
        if paced and node.key:
            receipt = wire.Message(wire.ACK, message.stream, message.boot, message.sequence)
            results.acknowledgements.append((wire.downlink_topic(node.name), wire.seal(node.key, receipt)))

    def _conclude(self, results: _Results) -> None:
        now = now_ms()
        for outcome, job in results.outcomes:
            metrics.handled.labels(outcome).inc()
            if outcome == "stored" and job.turn_ms < queues.LATE_MS:
                metrics.viewable.observe((now - job.received_ms) / 1000)
        if results.changed:
            self._publish(UPDATES, json.dumps(results.changed).encode())
        for topic, payload in results.commands:
            self._publish(topic, payload)
        for training in results.trainings:
            self.trainer.train(training)
        for topic, payload in results.acknowledgements:
            self._publish(topic, payload)
