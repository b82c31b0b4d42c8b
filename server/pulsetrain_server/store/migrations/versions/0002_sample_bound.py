"""A patient's bound on the error of each sample."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("patients", sa.Column("bound_uv", sa.SmallInteger, nullable=False, server_default="100"))
