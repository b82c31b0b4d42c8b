"""ECG that is held under nobody, and clocks that are checked against the arrival of messages."""

import numpy as np
import sqlalchemy as sa
from alembic import op

from pulsetrain_server.store.clock import Clock, pack
from pulsetrain_server.store.pieces import signal_of

revision = "0004"
down_revision = "0003"

_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    _let_streams_have_no_patient()
    for name, owner, columns in (
        ("pairings", "node", [sa.Column("number", sa.Integer(), primary_key=True)]),
        ("arrivals", "boot", [_number("sample", primary_key=True), _number("unix_ms")]),
        ("decisions", "boot", [_number("first", primary_key=True), _number("stop"), sa.Column("number", sa.Integer())]),
    ):
        key = sa.ForeignKey(f"{owner}s.id", name=op.f(f"fk_{name}_{owner}_id"), ondelete="CASCADE")
        op.create_table(name, sa.Column(f"{owner}_id", _ID, key, primary_key=True), *columns, sqlite_with_rowid=False)
    op.execute(
        "WITH RECURSIVE given (node_id, number) AS (SELECT id, last_stream FROM nodes WHERE last_stream > 0 "
        "UNION ALL SELECT node_id, number - 1 FROM given WHERE number > 1) INSERT INTO pairings SELECT * FROM given"
    )
    op.alter_column("boots", "anchor_sample", new_column_name="heard_sample")
    op.alter_column("boots", "anchor_ms", new_column_name="heard_ms")
    op.add_column("boots", sa.Column("clock", sa.LargeBinary(), nullable=False, server_default=""))
    op.add_column("boots", sa.Column("owned", sa.BigInteger()))
    op.add_column("boots", _number("decided", server_default="0"))
    op.add_column("boots", _number("held_ms", server_default="0"))
    held = sa.text("held_ms > 0")
    op.create_index("ix_boots_held_ms", "boots", ["held_ms"], sqlite_where=held, postgresql_where=held)
    _keep_the_times_that_were_shown()


def _number(name: str, primary_key: bool = False, server_default: str | None = None) -> sa.Column[int]:
    return sa.Column(name, sa.BigInteger(), nullable=False, primary_key=primary_key, server_default=server_default)


def _let_streams_have_no_patient() -> None:
    connection = op.get_bind()
    # SQLite copies the table, which would forget the ids of erased streams.
    counted = "FROM sqlite_sequence WHERE name = 'streams'"
    highest = connection.dialect.name == "sqlite" and connection.scalar(sa.text(f"SELECT seq {counted}"))
    with op.batch_alter_table("streams", table_kwargs={"sqlite_autoincrement": True}) as streams:
        streams.alter_column("patient_id", existing_type=_ID, nullable=True)
    if highest:
        op.execute(f"DELETE {counted}")
        op.execute(f"INSERT INTO sqlite_sequence VALUES ('streams', {highest})")


def _keep_the_times_that_were_shown() -> None:
    connection = op.get_bind()
    every = sa.text(
        "SELECT b.*, s.ended_ms, s.seen_ms, "
        "b.number = (SELECT max(number) FROM boots WHERE stream_id = s.id) AS newest "
        "FROM boots b JOIN streams s ON s.id = b.stream_id"
    )
    readings = sa.text("SELECT sample, unix_ms FROM clock_readings WHERE boot_id = :id ORDER BY sample DESC")
    change = sa.text(
        "UPDATE boots SET clock = :clock, owned = :owned, heard_sample = samples, heard_ms = :heard, end_ms = :end "
        "WHERE id = :id"
    )
    for boot in connection.execute(every).all():
        fs = signal_of(bytes(boot.signal)).rate_mhz / 1000
        knots = [(boot.heard_sample, boot.heard_ms)]
        for sample, unix_ms in connection.execute(readings, {"id": boot.id}):
            apart_ms = (knots[-1][0] - sample) * 1000 / fs
            if apart_ms >= 120_000 and abs(knots[-1][1] - unix_ms - apart_ms) <= 0.02 * apart_ms:
                knots.append((sample, unix_ms))
        clock = Clock(fs, packed := pack(np.array(knots[::-1])))
        owned = None if boot.ended_ms is None else max(min(clock.sample(boot.ended_ms), boot.samples), 0)
        heard_ms = boot.seen_ms if boot.newest and boot.seen_ms else boot.end_ms
        end_ms = round(clock.time(boot.samples if owned is None else owned))
        connection.execute(change, {"id": boot.id, "clock": packed, "owned": owned, "heard": heard_ms, "end": end_ms})
