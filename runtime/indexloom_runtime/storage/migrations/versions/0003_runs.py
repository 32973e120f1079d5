"""The workers' run records."""

import sqlalchemy as sa
from alembic import op

from indexloom.storage.append_only import append_only
from indexloom.storage.columns import SERIAL

revision = "0003_runs"
down_revision = "0002_calculation"


def upgrade() -> None:
    op.create_table(
        "runs",
        sa.Column("number", SERIAL, primary_key=True),
        sa.Column("id", sa.String, nullable=False, unique=True),
        sa.Column("key", sa.String, nullable=False),
        sa.Column("kind", sa.String, nullable=False),
        sa.Column("family", sa.String, nullable=False),
        sa.Column("day", sa.String, nullable=False),
        sa.Column("is_correction", sa.Boolean, nullable=False),
        sa.Column("order", sa.LargeBinary, nullable=False),
        sa.Column("started_by", sa.String, nullable=False),
        sa.Column("started_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("trace", sa.JSON, nullable=False),
        sa.Column("attempt", sa.Integer, nullable=False),
        sa.Column("state", sa.String, nullable=False),
        sa.Column("input_version", sa.BigInteger, nullable=False),
        sa.Column("size", sa.Integer, nullable=False),
        sa.Column("batches", sa.Integer, nullable=False),
        sa.Column("approved_by", sa.String, nullable=False),
        sa.Column("queued_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("ended_at", sa.DateTime(timezone=True)),
        sa.Column("failure", sa.LargeBinary, nullable=False),
        sa.Column("outage", sa.String, nullable=False),
        sa.Index("runs_by_state", "state", "family"),
        sa.Index("runs_by_family", "family", "number"),
        sa.Index("runs_by_key", "key"),
    )
    op.create_table(
        "run_steps",
        sa.Column("run_id", sa.String, sa.ForeignKey("runs.id"), primary_key=True),
        sa.Column("attempt", sa.Integer, primary_key=True),
        sa.Column("batch", sa.Integer, primary_key=True),
        sa.Column("name", sa.String, primary_key=True),
        sa.Column("input_version", sa.BigInteger, nullable=False),
        sa.Column("seconds", sa.Double, nullable=False),
        sa.Column("report", sa.LargeBinary, nullable=False),
        sa.Column("output", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "run_events",
        sa.Column("number", SERIAL, primary_key=True),
        sa.Column("run_id", sa.String, sa.ForeignKey("runs.id"), nullable=False),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("action", sa.String, nullable=False),
        sa.Column("actor", sa.String, nullable=False),
        sa.Column("reason", sa.String, nullable=False),
        sa.Column("request_id", sa.String, unique=True),
        sa.Column("request_digest", sa.String, nullable=False),
        sa.Index("run_events_by_run", "run_id"),
    )
    append_only("run_steps", "run_events")
