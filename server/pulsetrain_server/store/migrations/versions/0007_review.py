"""What a clinician adds to a study, and the rate limits that a patient has had."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

_ID = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def _owner(name: str, table: str, primary_key: bool = False) -> sa.Column[int]:
    key = sa.ForeignKey(f"{table}.id", ondelete="CASCADE")
    return sa.Column(name, _ID, key, nullable=False, primary_key=primary_key, index=not primary_key)


def _signed(name: str, *columns: sa.schema.SchemaItem) -> None:
    op.create_table(
        name,
        sa.Column("id", _ID, primary_key=True),
        *columns,
        sa.Column("account", sa.Text, nullable=False),
        sa.Column("made_ms", sa.BigInteger, nullable=False),
        sqlite_autoincrement=True,
    )


def upgrade() -> None:
    op.add_column("patients", sa.Column("limits_since_ms", sa.BigInteger, nullable=False, server_default="0"))
    op.add_column("patients", sa.Column("birth_date", sa.Text))
    op.add_column("patients", sa.Column("sex", sa.Text))
    op.add_column("patients", sa.Column("indication", sa.Text, nullable=False, server_default=""))
    op.create_table(
        "past_limits",
        _owner("patient_id", "patients", primary_key=True),
        sa.Column("until_ms", sa.BigInteger, primary_key=True),
        sa.Column("low_bpm", sa.SmallInteger, nullable=False),
        sa.Column("high_bpm", sa.SmallInteger, nullable=False),
    )
    _signed(
        "corrections",
        _owner("boot_id", "boots"),
        sa.Column("first", sa.BigInteger, nullable=False),
        sa.Column("last", sa.BigInteger, nullable=False),
        sa.Column("found", sa.Text, nullable=False),
        sa.Column("verdict", sa.Text, nullable=False),
        sa.Column("beats", sa.Integer, nullable=False),
    )
    op.create_table(
        "relabelled",
        _owner("correction_id", "corrections", primary_key=True),
        sa.Column("first", sa.BigInteger, primary_key=True),
        sa.Column("last", sa.BigInteger, nullable=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    _signed(
        "bookmarks",
        _owner("boot_id", "boots"),
        sa.Column("sample", sa.BigInteger, nullable=False),
        sa.Column("note", sa.Text, nullable=False),
    )
    _signed("conclusions", _owner("patient_id", "patients"), sa.Column("text", sa.Text, nullable=False))
