"""Runs the queued trainings and stores the dictionaries that they give."""

import threading

from sqlalchemy import insert, select

from pulsetrain_reconstructor.dictionary import Dictionary
from pulsetrain_reconstructor.learning.training import train
from pulsetrain_reconstructor.paper.learned import PaperDictionary, learn
from pulsetrain_server.ingest import Publish
from pulsetrain_server.runtime import metrics
from pulsetrain_server.runtime.logs import Outage
from pulsetrain_server.store import queues
from pulsetrain_server.store.database import Database
from pulsetrain_server.store.pieces import Rebuilder, signal_of
from pulsetrain_server.store.rows import PATIENT_STREAMS, BootRow, PatientStream, TrainingJob
from pulsetrain_server.store.schema import boots, dictionaries, streams, trainings
from pulsetrain_server.worker import steering
from pulsetrain_server.worker.assistants import Assistants
from pulsetrain_server.worker.batch import Batch

_IDLE_S = 0.25
_PATIENCE_S = 120
_BEHIND_MS = 2000
_NICENESS = 10  # a dictionary can wait, and a message cannot

# A node with no dictionary sends at many times the cost, so it goes before the reviews of those that have one.
_HAS_NONE = select(boots).join(streams).where(boots.c.id == trainings.c.boot_id, streams.c.dictionary == 0).exists()


def _learn(
    db: Database, rebuilder: Rebuilder, job: TrainingJob
) -> tuple[PatientStream, Dictionary | None, PaperDictionary | None] | None:
    """The stream as it was, and its new dictionary for each profile. None if its boot is gone."""
    with db.read() as connection:
        row = connection.execute(select(boots).filter_by(id=job.boot_id)).first()
        if row is None:
            return None
        boot = BootRow.of(row)
        stream = PatientStream.of(connection.execute(PATIENT_STREAMS.where(streams.c.id == boot.stream_id)).one())
        pieces = rebuilder.pieces(connection, boot, job.first, job.first + job.count)
        previous = rebuilder.dictionary(connection, stream.id, stream.dictionary)
    pieces, signal = [piece for piece in pieces if piece.first >= job.first], signal_of(boot.signal)
    number = stream.last_dictionary + 1
    templates = train(pieces, signal, number, previous if isinstance(previous, Dictionary) else None)
    atoms = learn(pieces, signal, number + bool(templates), stream.paper.dictionary) if stream.paper else None
    return stream, templates, atoms


class Trainer:
    def __init__(self, db: Database, rebuilder: Rebuilder, publish: Publish, interval_s: int) -> None:
        self.outage = Outage("training")
        self.assistants = Assistants(db, rebuilder, _PATIENCE_S, _NICENESS)
        self._db = db
        self._rebuilder = rebuilder
        self._publish = publish
        self._interval_s = interval_s

    def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            if not self.step():
                stopping.wait(_IDLE_S)

    def step(self) -> bool:
        """True if a training was done."""
        with self.outage.attempt("training"):  # if it fails, the job's lease runs out and it is tried again
            jobs = queues.claim(self._db, TrainingJob, 1, _HAS_NONE) or self._claim_review()
            for job in jobs:
                self.train(job)
            return bool(jobs)
        return False

    def _claim_review(self) -> list[TrainingJob]:
        """Not while messages wait: even at a low priority it would slow them down."""
        with self._db.connection() as connection:
            behind = queues.is_behind(connection, _BEHIND_MS)
        return [] if behind else queues.claim(self._db, TrainingJob, 1)

    def train(self, job: TrainingJob) -> None:
        if (found := self.assistants.call(_learn, job)) is None:
            return
        before, templates, atoms = found
        learned = [each for each in (templates, atoms) if each]
        with self._db.write() as connection:
            batch = Batch(connection, [before.node_id])
            stream = batch.active.get(before.node_id)
            wanted = bool(learned) and stream is not None and stream.id == before.id
            if stream and wanted and stream.last_dictionary != before.last_dictionary:
                return  # another training took this number; the job is tried again when its lease ends
            if not queues.finish(connection, [job]):
                return
            if stream and wanted:
                rows = [{"number": each.number, "data": each.to_bytes()} for each in learned]
                connection.execute(insert(dictionaries).values(stream_id=stream.id, created_ms=batch.now), rows)
                stream.last_dictionary = learned[-1].number
                stream.state.pop("training_ms", None)
                if templates:
                    stream.dictionary = templates.number
                if atoms:
                    stream.state["paper"] = (atoms.psi, atoms.number)
                batch.save()
        metrics.trainings.labels("new dictionary" if wanted else "no change").inc()
        if wanted:
            self._announce(before.node_id)

    def _announce(self, node_id: int) -> None:
        """A transaction of its own, so that only a committed dictionary is ever cached or sent."""
        with self._db.write() as connection:
            batch = Batch(connection, [node_id])
            outgoing = steering.commands(batch, self._rebuilder, batch.nodes[node_id], self._interval_s)
            batch.save()
        for topic, payload in outgoing:
            self._publish(topic, payload)
