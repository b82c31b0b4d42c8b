"""What no restore may undo: erased patients and revoked keys. A file lists them too, as the database may be lost."""

import contextlib
import os
from pathlib import Path
from typing import Literal

from sqlalchemy import Connection, delete, select

from pulsetrain_firmware.protocol import wire
from pulsetrain_server.runtime.files import private_folder
from pulsetrain_server.runtime.logs import log
from pulsetrain_server.store.database import now_ms
from pulsetrain_server.store.schema import inbox, patients, streams

LIST_FILE = "erased-and-revoked.txt"
Kind = Literal["patient", "node"]


def remove_patient(connection: Connection, patient_id: int) -> None:
    """With all that hangs on their row, and their messages that still wait in the inbox."""
    theirs = select(*streams.c["node_id", "number"]).filter_by(patient_id=patient_id)
    held = {(node_id, number) for node_id, number in connection.execute(theirs)}
    waiting = select(*inbox.c["id", "node_id", "data"]).where(inbox.c.node_id.in_({node for node, _ in held}))
    for job in connection.execute(waiting).all():
        if job.data and (job.node_id, wire.unpack(job.data).stream) in held:
            connection.execute(delete(inbox).filter_by(id=job.id))
    connection.execute(delete(patients).filter_by(id=patient_id))


def note(folder: Path, kind: Kind, row_id: int, created_ms: int) -> None:
    """A row's number and when it was made tell it from another server's row of that number."""
    try:
        descriptor = os.open(private_folder(folder) / LIST_FILE, os.O_CREAT | os.O_WRONLY | os.O_APPEND, 0o600)
        with open(descriptor, "wb") as file:
            file.write(f"\n{kind} {row_id} {created_ms} {now_ms()}".encode())  # begins anew after a torn line
            file.flush()
            os.fsync(descriptor)
    except OSError as error:
        log.error("%s %d is not listed in %s, so only the database knows: %s", kind, row_id, LIST_FILE, error.strerror)


def noted(folder: Path, kind: Kind) -> dict[tuple[int, int], int]:
    """When each was erased or revoked, by its number and when it was made."""
    found = {}
    with contextlib.suppress(FileNotFoundError):
        for line in (folder / LIST_FILE).read_bytes().splitlines():
            with contextlib.suppress(ValueError):
                word, row_id, created_ms, at_ms = line.decode().split()
                if word == kind:
                    found[int(row_id), int(created_ms)] = int(at_ms)
    return found
