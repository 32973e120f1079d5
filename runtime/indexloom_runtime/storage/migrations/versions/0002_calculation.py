"""The tables of the calculation service."""

import sqlalchemy as sa
from alembic import op

from indexloom.storage.append_only import append_only

revision = "0002_calculation"
down_revision = "0001_reference"


def upgrade() -> None:
    _record_tables()
    _live_tables()


def _record_tables() -> None:
    op.create_table(
        "index_records",
        sa.Column("sequence", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("symbol", sa.String, nullable=False),
        sa.Column("day", sa.Date, nullable=False),
        sa.Column("kind", sa.Integer, nullable=False),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("input_version", sa.BigInteger, nullable=False),
        sa.Column("restatement", sa.BigInteger, nullable=False),
        sa.Column("journal_rows", sa.Integer, nullable=False),
        sa.Column("decision_rows", sa.Integer, nullable=False),
        sa.Column("body", sa.LargeBinary, nullable=False),
        sa.UniqueConstraint("symbol", "day", "kind", "version", name="uq_index_records_step"),
    )
    append_only("index_records")
    op.create_table(
        "index_heads",
        sa.Column("symbol", sa.String, primary_key=True),
        sa.Column("family", sa.String, nullable=False, index=True),
        sa.Column("sequence", sa.BigInteger, nullable=False),
        sa.Column("state_sequence", sa.BigInteger, nullable=False, index=True),
        sa.Column("standing", sa.LargeBinary, nullable=False),
    )


def _live_tables() -> None:
    op.create_table(
        "publication_controls",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("symbol", sa.String, nullable=False, index=True),
        sa.Column("action", sa.Integer, nullable=False),
        sa.Column("until", sa.DateTime(timezone=True)),
        sa.Column("author", sa.String, nullable=False),
        sa.Column("reason", sa.String, nullable=False),
        sa.Column("created", sa.DateTime(timezone=True), nullable=False),
    )
    op.create_table(
        "traded_sessions",
        sa.Column("day", sa.Date, primary_key=True),
        sa.Column("traded_by", sa.DateTime(timezone=True), nullable=False),
    )
    append_only("publication_controls", "traded_sessions")
