"""Each patient's present state, the most urgent first."""

import unicodedata
from collections.abc import Collection
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, case, func, select

from pulsetrain_firmware.protocol import wire
from pulsetrain_server.runtime.errors import NotFoundError
from pulsetrain_server.service import models, notices, presence
from pulsetrain_server.service.context import Context
from pulsetrain_server.service.presence import Presence
from pulsetrain_server.service.timeline import extent
from pulsetrain_server.store.database import now_ms
from pulsetrain_server.store.schema import boots, nodes, patients, streams
from pulsetrain_server.store.state import RED, TECHNICAL, NodeState, Vitals

_FLAGGED, _HEARD_WELL, _WAITING, _ENDED = range(TECHNICAL + 1, TECHNICAL + 5)  # ranks, after the alarms' priorities
_HEARD = ("live", "training", "lead-off")
_AWAKE_MS = 10_000  # a node that is watched or in a hurry sends within two seconds
_JOINED = patients.outerjoin(streams, (streams.c.patient_id == patients.c.id) & streams.c.ended_ms.is_(None))
_BRIEF = select(*patients.c["id", "name", "reference"]).select_from(_JOINED)
_PAST = streams.alias()
_LAST_LEAD = (
    select(boots.c.lead)
    .join(_PAST, _PAST.c.id == boots.c.stream_id)
    .where(_PAST.c.patient_id == patients.c.id, boots.c.samples > 0)
    .order_by(boots.c.end_ms.desc())
    .limit(1)
)
_FULL = select(
    patients,
    *presence.COLUMNS,
    streams.c.dictionary,
    nodes.c.name.label("node"),
    nodes.c.state.label("node_state"),
    _LAST_LEAD.scalar_subquery().label("last_lead"),
).select_from(_JOINED.outerjoin(nodes))


def search(
    context: Context,
    allowed: Collection[int] | None,
    text: str = "",
    offset: int = 0,
    limit: int = 60,
    with_ended: bool = True,
) -> models.PatientPage:
    """`allowed` limits it to some patients."""
    among: list[ColumnElement[bool]] = [] if allowed is None else [patients.c.id.in_(allowed)]
    words = _folded(text).split()
    with context.db.read() as connection:
        present, priorities = Presence(context, connection), notices.priorities_by_patient(connection, allowed)
        if not with_ended:
            never_begun = ~select(_PAST.c.id).where(_PAST.c.patient_id == patients.c.id).exists()
            red = patients.c.id.in_([number for number, priority in priorities.items() if priority == RED])
            among.append(streams.c.id.is_not(None) | never_begun | red)
        rows = connection.execute(_BRIEF.add_columns(_rank(present)).where(*among)).all()
        if words:
            rows = [row for row in rows if all(word in _folded(f"{row.name} {row.reference}") for word in words)]
        # Acknowledging changes no priority here while the condition holds.
        ranked = sorted(
            (min(rank, priorities.get(number, rank)), rank == _ENDED, name.casefold(), number)
            for number, name, _, rank in rows
        )
        ids = [number for *_, number in ranked[offset : offset + limit]]
        described = _described(connection, present, ids)
    return models.PatientPage(total=len(rows), items=[models.Patient(**described[number]) for number in ids])


def get(context: Context, patient_id: int) -> models.PatientDetail:
    with context.db.read() as connection:
        fields = _described(connection, Presence(context, connection), [patient_id]).get(patient_id)
        if fields is None:
            raise NotFoundError(f"there is no patient {patient_id}")
        first_ms, last_ms, fs = extent(connection, patient_id) or (None, None, 0.0)
    held_from = None
    if last_ms and fields["state"] in _HEARD and not fields["resting"]:
        held_from = last_ms - 1000 * fields["node_state"].get("ring_samples", 0) / fs
    return models.PatientDetail(**fields, first_ms=first_ms, last_ms=last_ms, refinable_from_ms=held_from)


def _folded(text: str) -> str:
    """So that "muller" finds "Müller"."""
    return "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))


def _rank(present: Presence) -> ColumnElement[int]:
    """Apart from alarms. The database works it out, since every patient needs one and few are shown."""
    vitals, seen_ms = streams.c.vitals, streams.c.seen_ms
    resting_ms = 1000 * func.coalesce(vitals["batch_s"].as_integer(), 0)
    flagged = vitals["window", "flagged"].as_boolean()
    return case(
        (streams.c.id.is_(None), _ENDED),
        ((seen_ms < present.stale_ms) & (seen_ms + resting_ms < present.stale_ms), TECHNICAL),
        (~flagged, _HEARD_WELL),
        (flagged, _FLAGGED),
        (vitals["gap"].as_string() == "lead-off", TECHNICAL),
        else_=_WAITING,
    )


def _described(connection: Connection, present: Presence, ids: Collection[int]) -> dict[int, dict[str, Any]]:
    alarms, counts = notices.active_by_patient(connection, present, ids)
    return {
        row.id: _fields(row, present.state_of(row)) | {"alarms": alarms[row.id], "open_notices": counts[row.id]}
        for row in connection.execute(_FULL.where(patients.c.id.in_(ids)))
    }


def _fields(row: Row[Any], state: models.State) -> dict[str, Any]:
    vitals: Vitals = row.vitals or Vitals()
    node: NodeState = row.node_state or NodeState()
    window = vitals.get("window")
    current, batch_s = state in ("live", "training"), vitals.get("batch_s", 0)
    return row._asdict() | {
        "quality": row.quality / 10,
        "rate_low": row.low_bpm,
        "rate_high": row.high_bpm,
        "state": state,
        "lead": vitals.get("lead") or (None if row.last_lead is None else wire.LEADS[row.last_lead]),
        "heart_rate": vitals["rate"] if current else None,
        "window": {"bound_uv": None, **window} if current and window else None,
        "battery_mv": node.get("battery_mv"),
        "framing": bool(node.get("recipe")),
        "batch_s": batch_s,
        "resting": bool(batch_s) and state in _HEARD and not (node.get("live") and row.seen_ms > now_ms() - _AWAKE_MS),
        "dictionary": row.dictionary or 0,
    }
