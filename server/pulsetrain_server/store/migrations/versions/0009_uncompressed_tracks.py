"""Each message rewrites its track's analysis. Compressing that took PostgreSQL longer than any other statement."""

from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    if op.get_bind().dialect.name == "postgresql":
        op.execute("ALTER TABLE tracks ALTER COLUMN analysis SET STORAGE EXTERNAL")
