"""The moments at which a wearer pressed the node's button."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    row_id = sa.BigInteger().with_variant(sa.Integer, "sqlite")
    op.create_table(
        "symptoms",
        sa.Column("boot_id", row_id, sa.ForeignKey("boots.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("sample", sa.BigInteger, primary_key=True),
        sqlite_with_rowid=False,
    )
