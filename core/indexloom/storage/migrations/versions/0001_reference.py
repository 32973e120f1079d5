"""The audit trail, and the tables of the reference service."""

import sqlalchemy as sa
from alembic import op

from indexloom.storage.append_only import append_only
from indexloom.storage.columns import SERIAL

revision = "0001_reference"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "audit_entry",
        sa.Column("id", SERIAL, primary_key=True),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False, index=True),
        sa.Column("caller", sa.String, nullable=False),
        sa.Column("verified", sa.Boolean, nullable=False),
        sa.Column("method", sa.String, nullable=False),
        sa.Column("request", sa.String, nullable=False),
        sa.Column("reason", sa.String, nullable=False),
        sa.Column("run_id", sa.String, nullable=False),
        sa.Column("outcome", sa.String, nullable=False),
    )
    append_only("audit_entry")
