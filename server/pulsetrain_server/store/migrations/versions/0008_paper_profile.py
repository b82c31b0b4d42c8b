"""A patient's profile, and the samples that the worker rebuilds in the paper profile."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("patients", sa.Column("profile", sa.Text, nullable=False, server_default="stream"))
    op.add_column("patients", sa.Column("paper_ratio", sa.SmallInteger, nullable=False, server_default="8"))
    op.add_column("patients", sa.Column("paper_dictionary", sa.Text, nullable=False, server_default="psi2"))
    op.add_column("patients", sa.Column("paper_decoder", sa.Text, nullable=False, server_default="improved"))
    op.add_column("messages", sa.Column("rebuilt", sa.LargeBinary))
