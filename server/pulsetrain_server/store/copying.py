"""Copies every table from one database to another, with how far each has counted its ids."""

from collections.abc import Callable, Mapping
from typing import Any

from sqlalchemy import Connection, Table, column, delete, func, insert, select, table

from pulsetrain_server.store.schema import metadata

Row = dict[str, Any]
BATCH = 2000

_SQLITE_COUNTERS = table("sqlite_sequence", column("name"), column("seq"))
_POSTGRESQL_COUNTERS = table("pg_sequences", column("schemaname"), column("sequencename"), column("last_value"))


def counted_tables() -> list[Table]:
    """Those whose ids are never given out again."""
    return [each for each in metadata.sorted_tables if each.dialect_options["sqlite"]["autoincrement"]]


def highest_ids(connection: Connection) -> dict[str, int]:
    """By table: of all that were ever given out, deleted ones too."""
    if connection.dialect.name == "sqlite":
        return {name: int(highest) for name, highest in connection.execute(select(_SQLITE_COUNTERS))}
    counters = _POSTGRESQL_COUNTERS.c
    whole_name = func.format("%I.%I", counters.schemaname, counters.sequencename)
    return {
        each.name: connection.scalar(select(counters.last_value).where(whole_name == _sequence(each))) or 0
        for each in metadata.sorted_tables
        if each.autoincrement_column is not None
    }


def copy_tables(
    source: Connection,
    target: Connection,
    highest: Mapping[str, int],
    adjust: Callable[[Table, Row], Row] = lambda _table, row: row,
) -> None:
    """In place of what `target` holds. Its new ids will be above `highest` and above those copied."""
    for each in reversed(metadata.sorted_tables):
        target.execute(delete(each))
    for each in metadata.sorted_tables:
        for rows in source.execute(select(each).execution_options(yield_per=BATCH)).partitions():
            target.execute(insert(each), [adjust(each, row._asdict()) for row in rows])
        if each.autoincrement_column is not None:
            copied = target.scalar(select(func.max(each.autoincrement_column))) or 0
            _count_on_from(target, each, max(copied, highest.get(each.name, 0)))


def _count_on_from(connection: Connection, each: Table, highest: int) -> None:
    if connection.dialect.name != "sqlite":
        connection.execute(select(func.setval(_sequence(each), max(highest, 1), highest > 0)))
    elif each in counted_tables():
        connection.execute(delete(_SQLITE_COUNTERS).where(_SQLITE_COUNTERS.c.name == each.name))
        connection.execute(insert(_SQLITE_COUNTERS).values(name=each.name, seq=highest))


def _sequence(each: Table) -> Any:
    assert each.autoincrement_column is not None
    return func.pg_get_serial_sequence(each.name, each.autoincrement_column.name)
