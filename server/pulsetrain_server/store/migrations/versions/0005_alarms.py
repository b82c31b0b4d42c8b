"""Notices get a priority, a course and their episodes. Recipients, their outbox, and heartbeats."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

Id = sa.BigInteger().with_variant(sa.Integer, "sqlite")

_OLD_NOTICES = (
    """UPDATE notices SET
        first = start_ms - (SELECT started_ms FROM streams WHERE streams.id = stream_id),
        stop = end_ms - (SELECT started_ms FROM streams WHERE streams.id = stream_id)
    WHERE boot_id IS NULL""",
    """UPDATE notices SET
        priority = CASE
            WHEN kind IN ('lead-off', 'silent', 'unreadable') THEN 3
            WHEN kind = 'pause' AND value >= 4 OR kind = 'no-beats' AND value >= 10
                OR kind = 'rate-high' AND value >= 180 OR kind = 'rate-low' AND value <= 30 THEN 1
            ELSE 2 END,
        total_s = (end_ms - start_ms) / 1000.0, worst_first = first, worst_stop = stop, latest_first = first,
        sounded_ms = raised_ms, learned_ms = raised_ms""",
    "UPDATE notices SET seen_value = value, seen_s = total_s WHERE acknowledged_ms IS NOT NULL",
    "UPDATE notices SET holding = 3, course = 'ongoing' WHERE value IS NULL",
    """INSERT INTO notice_episodes (notice_id, first, stop, value, beats, lasting)
    SELECT id, first, stop, coalesce(value, 0), 0, value IS NULL FROM notices""",
)


def _owner(table: str, name: str, owner: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint([name], [f"{owner}.id"], name=f"fk_{table}_{name}", ondelete="CASCADE")


def upgrade() -> None:
    for name, kind, default in (
        ("priority", sa.SmallInteger, "3"),
        ("holding", sa.SmallInteger, None),
        ("course", sa.Text, "ended"),
        ("repeats", sa.Integer, "1"),
        ("total_s", sa.Float, "0"),
        ("beats", sa.Integer, "0"),
        ("worst_first", sa.BigInteger, None),
        ("worst_stop", sa.BigInteger, None),
        ("latest_first", sa.BigInteger, None),
        ("learned_ms", sa.BigInteger, "0"),
        ("sounded_ms", sa.BigInteger, "0"),
        ("again", sa.Text, None),
        ("seen_value", sa.Float, None),
        ("seen_s", sa.Float, None),
        ("earlier", sa.JSON, "[]"),
    ):
        op.add_column("notices", sa.Column(name, kind(), nullable=default is None, server_default=default))
    op.drop_index("ix_notices_acknowledged_ms", "notices")
    op.create_index(
        "ix_notices_acknowledged_ms", "notices", ["acknowledged_ms", "priority", "sounded_ms", "patient_id"]
    )
    op.create_index("ix_notices_holding", "notices", ["holding", "acknowledged_ms"])
    op.create_table(
        "notice_episodes",
        sa.Column("notice_id", Id, nullable=False),
        sa.Column("first", sa.BigInteger, nullable=False),
        sa.Column("stop", sa.BigInteger, nullable=False),
        sa.Column("value", sa.Float, nullable=False),
        sa.Column("beats", sa.Integer, nullable=False),
        sa.Column("lasting", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("notice_id", "first", name="pk_notice_episodes"),
        _owner("notice_episodes", "notice_id", "notices"),
    )
    for statement in _OLD_NOTICES:
        op.execute(statement)
    op.create_table(
        "recipients",
        sa.Column("id", Id, nullable=False),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("name", "url", "service", "viewer")),
        *(sa.Column(name, sa.Boolean, nullable=False) for name in ("red", "yellow", "technical", "details")),
        sa.Column("after_s", sa.Integer, nullable=False),
        sa.Column("tried_ms", sa.BigInteger),
        sa.Column("failure", sa.Text),
        sa.PrimaryKeyConstraint("id", name="pk_recipients"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "deliveries",
        sa.Column("id", Id, nullable=False),
        sa.Column("recipient_id", Id, nullable=False),
        sa.Column("notice_id", Id, index=True),
        sa.Column("subject", sa.Text, nullable=False),
        sa.Column("created_ms", sa.BigInteger, nullable=False),
        sa.Column("due_ms", sa.BigInteger, nullable=False, index=True),
        sa.Column("attempts", sa.Integer, nullable=False, server_default="0"),
        sa.PrimaryKeyConstraint("id", name="pk_deliveries"),
        _owner("deliveries", "recipient_id", "recipients"),
        _owner("deliveries", "notice_id", "notices"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "heartbeats",
        sa.Column("part", sa.Text, nullable=False),
        sa.Column("at_ms", sa.BigInteger, nullable=False),
        sa.Column("resumed_ms", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("part", name="pk_heartbeats"),
    )
