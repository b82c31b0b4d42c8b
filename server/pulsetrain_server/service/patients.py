"""Adding, changing and erasing patients."""

from datetime import date, timedelta
from typing import Any

from sqlalchemy import insert, select, update

from pulsetrain_errors import InputError
from pulsetrain_reconstructor.paper.settings import chosen
from pulsetrain_server.service.context import Context
from pulsetrain_server.service.monitoring import lock_nodes_of, require_patient
from pulsetrain_server.service.timeline import extent
from pulsetrain_server.store import erasures, limits, queues
from pulsetrain_server.store.backup import erase_from_replaced
from pulsetrain_server.store.database import now_ms
from pulsetrain_server.store.rows import DEFAULT_SETTINGS
from pulsetrain_server.store.schema import nodes, patients, streams


def add(context: Context, **columns: Any) -> int:
    row = _checked(DEFAULT_SETTINGS | columns) | {"created_ms": now_ms()}
    with context.db.write() as connection:
        return int(connection.execute(insert(patients).returning(patients.c.id), row).scalar_one())


def change(context: Context, patient_id: int, **columns: Any) -> None:
    with context.db.write() as connection:
        queues.remind(connection, lock_nodes_of(connection, [patient_id]))
        patient = require_patient(connection, patient_id, lock=True)
        row = _checked(patient._asdict() | columns)
        # Limits that have judged nothing leave no history.
        if (row["low_bpm"], row["high_bpm"]) != (patient.low_bpm, patient.high_bpm) and extent(connection, patient_id):
            columns["limits_since_ms"] = limits.retire(connection, patient)
        if columns:
            connection.execute(update(patients).filter_by(id=patient_id).values(columns))


def erase(context: Context, patient_id: int) -> None:
    """Remove the patient with every message, dictionary and notice. The access log keeps only the number."""
    with context.db.write() as connection:
        node_ids = sorted(set(connection.scalars(select(streams.c.node_id).filter_by(patient_id=patient_id))))
        locks = select(nodes.c.id).where(nodes.c.id.in_(node_ids)).order_by(nodes.c.id)
        connection.execute(locks.with_for_update(key_share=True))
        created_ms = require_patient(connection, patient_id).created_ms
        erasures.remove_patient(connection, patient_id)
        queues.remind(connection, node_ids)
    erasures.note(context.settings.data_dir, "patient", patient_id, created_ms)
    erase_from_replaced(context.settings, patient_id, created_ms)
    if context.db.file:  # the log holds the old pages until it is written over
        with context.db.connection() as connection:
            connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")


def _checked(row: dict[str, Any]) -> dict[str, Any]:
    if row["low_bpm"] >= row["high_bpm"]:
        raise InputError("the low rate limit must be below the high one")
    chosen(row["profile"], row["quality"])
    if (born := row.get("birth_date")) and not "1900" <= born <= str(date.today() + timedelta(days=1)):
        raise InputError("a birth date must be from 1900 to today")
    return row
