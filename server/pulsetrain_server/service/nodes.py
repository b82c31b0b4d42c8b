"""Enrolling, moving and revoking nodes."""

import secrets
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Row, delete, func, insert, select, update

from pulsetrain_firmware.protocol import wire
from pulsetrain_server.broker.address import node_address
from pulsetrain_server.broker.logins import mqtt_password
from pulsetrain_server.runtime.errors import ConflictError, NotFoundError
from pulsetrain_server.service import models
from pulsetrain_server.service.context import Context
from pulsetrain_server.service.monitoring import assign, require_patient
from pulsetrain_server.store import erasures
from pulsetrain_server.store.database import now_ms
from pulsetrain_server.store.rows import NodeRow
from pulsetrain_server.store.schema import inbox, nodes, patients, streams

_HEALTH = ("battery_mv", "signal_loss_db", "free_heap", "idf_free", "idf_largest")
_LISTED = select(nodes, streams.c.patient_id, streams.c.number, patients.c.name.label("patient_name")).select_from(
    nodes.outerjoin(streams, (streams.c.node_id == nodes.c.id) & streams.c.ended_ms.is_(None)).outerjoin(patients)
)


def enrol(context: Context, label: str, patient_id: int | None) -> models.Enrolment:
    address = node_address(context.settings)
    ca_pem = Path(address.ca).read_text() if address.ca else None
    name, key = "n" + secrets.token_hex(5), secrets.token_bytes(wire.KEY_BYTES)
    with context.db.write() as connection:
        row = {"name": name, "label": label, "key": key, "created_ms": now_ms()}
        node = NodeRow.of(connection.execute(insert(nodes).returning(nodes), row).one())
        stream = assign(connection, node, patient_id)
        quality = require_patient(connection, patient_id).quality if patient_id else wire.DEFAULT_QUALITY
    context.sync_logins()
    broker = models.BrokerLogin(
        host=address.host, port=address.port, username=name, password=mqtt_password(key), tls=address.tls, ca_pem=ca_pem
    )
    return models.Enrolment(id=name, key=key.hex(), stream=stream, quality=quality / 10, broker=broker)


def move(context: Context, name: str, patient_id: int | None) -> None:
    with context.db.write() as connection:
        node = _locked(connection, name)
        if node.key is None:
            raise ConflictError(f"the key of node {name} has been revoked")
        assign(connection, node, patient_id)


def revoke(context: Context, name: str) -> None:
    """Forget the node's key and end its monitoring. What it sent before stays."""
    with context.db.write() as connection:
        node = _locked(connection, name)
        if node.key is not None:
            assign(connection, node, None)
            connection.execute(update(nodes).filter_by(id=node.id).values(key=None, revoked_ms=now_ms()))
            connection.execute(delete(inbox).filter_by(node_id=node.id, data=b""))
    erasures.note(context.settings.data_dir, "node", node.id, node.created_ms)
    context.sync_logins()


def get(context: Context, name: str) -> models.Node:
    with context.db.read() as connection:
        row = connection.execute(_LISTED.where(nodes.c.name == name)).first()
    if row is None:
        raise NotFoundError(f"there is no node {name}")
    return _node(row)


def search(context: Context, text: str = "", offset: int = 0, limit: int = 100) -> models.NodePage:
    """Working nodes first, newest first."""
    columns = (nodes.c.name, nodes.c.label, func.coalesce(patients.c.name, ""))
    query = _LISTED.where((columns[0] + " " + columns[1] + " " + columns[2]).icontains(text, autoescape=True))
    page = query.order_by(nodes.c.revoked_ms.is_not(None), nodes.c.id.desc()).offset(offset).limit(limit)
    with context.db.read() as connection:
        total = connection.execute(select(func.count()).select_from(query.subquery())).scalar_one()
        return models.NodePage(total=total, items=[_node(row) for row in connection.execute(page)])


def _locked(connection: Connection, name: str) -> NodeRow:
    node = connection.execute(select(nodes).filter_by(name=name).with_for_update(key_share=True)).first()
    if node is None:
        raise NotFoundError(f"there is no node {name}")
    return NodeRow.of(node)


def _node(row: Row[Any]) -> models.Node:
    health = {name: row.state.get(name) for name in _HEALTH}
    unknown = row.number is not None and row.patient_id is None
    return models.Node.model_validate(row._asdict() | health | {"id": row.name, "wearer_unknown": unknown})
