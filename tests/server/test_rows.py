"""What mypy cannot check of the typed rows and state."""

import re
from dataclasses import fields
from pathlib import Path
from typing import Literal, get_args, get_origin, is_typeddict

import pytest
from sqlalchemy import JSON, select

import pulsetrain_server
from pulsetrain_server.store import rows, state

WHOLE_ROWS = (rows.NodeRow, rows.StreamRow, rows.BootRow, rows.InboxJob, rows.TrainingJob)
QUERIES = {kind: select(kind.table) for kind in WHOLE_ROWS}
QUERIES |= {rows.PatientStream: rows.PATIENT_STREAMS}


@pytest.mark.parametrize("kind", QUERIES)
def test_a_row_type_has_the_names_order_and_types_of_its_columns(kind):
    for field, column in zip(fields(kind), QUERIES[kind].selected_columns, strict=True):
        assert field.name == column.name
        if isinstance(column.type, JSON):
            assert is_typeddict(field.type)
        elif get_origin(field.type) is Literal:
            assert {type(value) for value in get_args(field.type)} == {column.type.python_type}
        else:
            nullable = getattr(column, "nullable", False)  # an expression with a default is not
            assert field.type == (column.type.python_type | None if nullable else column.type.python_type)


def test_state_is_asked_only_for_keys_that_it_can_have():
    """Mypy lets `get` take any key."""
    source = "".join(path.read_text(encoding="utf-8") for path in Path(pulsetrain_server.__file__).parent.rglob("*.py"))
    asked = set(re.findall(r'(?:state|vitals|node)\.get\("(\w+)"', source))
    known = {key for kind in (state.NodeState, state.StreamState, state.Vitals) for key in kind.__annotations__}
    assert asked and not asked - known
