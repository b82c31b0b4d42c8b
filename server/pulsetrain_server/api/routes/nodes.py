"""Enrolling, moving and revoking nodes. For admins."""

from typing import Annotated

from fastapi import APIRouter, Path

from pulsetrain_server.api.access import Admin
from pulsetrain_server.api.routes.fields import Body, Label, Limit, Number, Offset, Search
from pulsetrain_server.service import models, nodes

router = APIRouter(prefix="/nodes", tags=["nodes"])

NodeId = Annotated[str, Path(pattern="^[0-9A-Za-z]{1,64}$")]


class NewNode(Body):
    label: Label = ""
    patient_id: Number | None = None


class Move(Body):
    patient_id: Number | None


@router.get("")
def list_nodes(caller: Admin, search: Search = "", offset: Offset = 0, limit: Limit = 100) -> models.NodePage:
    return nodes.search(caller.context, search, offset, limit)


@router.post("", status_code=201)
def enrol_node(new: NewNode, caller: Admin) -> models.Enrolment:
    enrolment = nodes.enrol(caller.context, new.label, new.patient_id)
    caller.did("enrolled node", new.patient_id, enrolment.id)
    return enrolment


@router.get("/{node_id}")
def get_node(node_id: NodeId, caller: Admin) -> models.Node:
    return nodes.get(caller.context, node_id)


@router.patch("/{node_id}")
def move_node(node_id: NodeId, move: Move, caller: Admin) -> models.Node:
    """Give the node to another patient, or to nobody. It trains afresh, and nothing crosses over."""
    nodes.move(caller.context, node_id, move.patient_id)
    caller.did("moved node", move.patient_id, node_id)
    return nodes.get(caller.context, node_id)


@router.delete("/{node_id}", status_code=204)
def revoke_node(node_id: NodeId, caller: Admin) -> None:
    nodes.revoke(caller.context, node_id)
    caller.did("revoked node", None, node_id)
