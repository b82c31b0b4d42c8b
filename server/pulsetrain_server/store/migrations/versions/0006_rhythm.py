"""The rhythm analysis. ECG that is already stored gets tracks that are behind, so that workers analyse it."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    row_id = sa.BigInteger().with_variant(sa.Integer, "sqlite")

    def owner(name: str, table: str, primary_key: bool = False) -> sa.Column[int]:
        key = sa.ForeignKey(f"{table}.id", ondelete="CASCADE")
        return sa.Column(name, row_id, key, nullable=False, primary_key=primary_key)

    op.create_table(
        "tracks",
        sa.Column("id", row_id, primary_key=True),
        owner("boot_id", "boots"),
        sa.Column("first", sa.BigInteger, nullable=False),
        sa.Column("stop", sa.BigInteger, nullable=False),
        sa.Column("told_from", sa.BigInteger, nullable=False),
        sa.Column("behind", sa.Boolean, nullable=False, index=True),
        sa.Column("beats", sa.LargeBinary),
        sa.Column("analysis", sa.LargeBinary),
        sa.Index("ix_tracks_boot_id", "boot_id", "first"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "beat_blocks",
        owner("boot_id", "boots", primary_key=True),
        sa.Column("first", sa.BigInteger, primary_key=True),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "episodes",
        owner("track_id", "tracks", primary_key=True),
        sa.Column("kind", sa.Text, primary_key=True),
        sa.Column("first", sa.BigInteger, primary_key=True),
        owner("boot_id", "boots"),
        sa.Column("stop", sa.BigInteger, nullable=False),
        sa.Column("value", sa.Float, nullable=False),
        sa.Column("beats", sa.Integer, nullable=False),
        sa.Column("lasting", sa.Boolean, nullable=False),
        sa.Index("ix_episodes_boot_id", "boot_id", "stop"),
    )
    op.execute(
        """
        INSERT INTO tracks (boot_id, first, stop, told_from, behind)
        SELECT id, kept_from, kept_from, samples, TRUE FROM boots WHERE samples > kept_from
        UNION ALL
        SELECT id, stop, stop, samples, TRUE FROM boots JOIN gaps ON boot_id = id WHERE cause = 'not received'
        """
    )
