"""The audit trail, and the tables of the reference service."""

import sqlalchemy as sa
from alembic import op

from indexloom.storage.append_only import append_only
from indexloom.storage.columns import SERIAL

revision = "0001_reference"
down_revision = None

_VERSION = "input_version.version"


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
    op.create_table(
        "input_version",
        sa.Column("version", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False, index=True),
        sa.Column("author", sa.String, nullable=False),
        sa.Column("reason", sa.String, nullable=False),
        sa.Column("last_price_day", sa.Date),
        sa.Column("data_version", sa.BigInteger, nullable=False),
        sa.Column("rule_books_version", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "data_block",
        sa.Column("id", SERIAL, primary_key=True),
        sa.Column("version", sa.BigInteger, sa.ForeignKey(_VERSION), nullable=False, index=True),
        sa.Column("table_name", sa.String, nullable=False),
        sa.Column("retracted", sa.Boolean, nullable=False),
        sa.Column("first_day", sa.Date, nullable=False),
        sa.Column("last_day", sa.Date, nullable=False),
        sa.Column("format", sa.String, nullable=False),
        sa.Column("payload", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "rule_book",
        sa.Column("family", sa.String, primary_key=True),
        sa.Column("version", sa.BigInteger, sa.ForeignKey(_VERSION), primary_key=True),
        sa.Column("symbols", sa.String, nullable=False),
        sa.Column("text", sa.String, nullable=False),
    )
    op.create_table(
        "index_name",
        sa.Column("name", sa.String, primary_key=True),
        sa.Column("family", sa.String, nullable=False),
    )
    append_only("audit_entry", "input_version", "data_block", "rule_book", "index_name")
