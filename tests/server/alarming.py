"""What the tests of alarms share: episodes put straight to the worker, time moved on, and real receivers."""

import email
import email.policy
import json
import queue
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller
from sqlalchemy import select, update

from pulsetrain_reconstructor.rhythm.episodes import Episode
from pulsetrain_server.store import schema
from pulsetrain_server.worker import notices
from pulsetrain_server.worker.batch import Batch
from pulsetrain_sim.faults.services import free_port

FS = 250
SECRET = "s3cr3t-t0ken"


def episode(kind, start_s, seconds, value=None, beats=0, lasting=False):
    first = round(start_s * FS)
    return Episode(kind, first, first + round(seconds * FS), seconds if value is None else value, beats, lasting)


class Analyst:
    """Stands in for the rhythm analysis of a patient who has sent some signal at `FS`."""

    def __init__(self, db, patient):
        self.db, self.patient = db, patient

    @contextmanager
    def transaction(self):
        """Gives the first three arguments of `note_episode`."""
        with self.db.write() as connection:
            row = connection.execute(select(schema.streams).filter_by(patient_id=self.patient)).one()
            batch = Batch(connection, [row.node_id])
            stream = batch.stream(row.node_id, row.number)
            yield connection, stream, batch.boots_of(stream.id)[-1]
            batch.save()

    def finds(self, *episodes, instead_of=()):
        with self.transaction() as where:
            for each in episodes:
                notices.note_episode(*where, each)
            for each in instead_of:
                notices.withdraw_episode(*where, each)

    def reaches(self, second, has_rate=True):
        with self.transaction() as where:
            notices.note_signal(*where, round(second * FS), has_rate)


def move_back(db, column, seconds, *conditions):
    """As if that much time had passed since what a column records."""
    with db.write() as connection:
        connection.execute(update(column.table).where(*conditions).values({column: column - 1000 * seconds}))


@contextmanager
def webhook():
    """`got` holds each body, `status` is the answer, and it answers only while `answering` is set."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            status = server.status
            server.got.put(json.loads(self.rfile.read(int(self.headers["Content-Length"]))) | {"path": self.path})
            server.answering.wait(60)
            self.send_response(status)
            self.send_header("Content-Length", "0")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.got, server.status, server.answering = queue.Queue(), 200, threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}/hook/{SECRET}"
        server.answering.set()
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.answering.set()
        server.shutdown()


@contextmanager
def mailbox():
    class Box:
        got = queue.Queue()

        async def handle_DATA(self, _server, _session, envelope):
            self.got.put(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    box, port = Box(), free_port()
    box.url = f"mailto://127.0.0.1:{port}?from=pulsetrain@example.org&to=ward@example.org"
    controller = Controller(box, hostname="127.0.0.1", port=port, server_hostname="localhost", ready_timeout=30)
    controller.start()
    try:
        yield box
    finally:
        controller.stop()
