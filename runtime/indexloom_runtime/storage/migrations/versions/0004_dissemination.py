"""The tables of the dissemination service."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from indexloom.storage.append_only import append_only
from indexloom.storage.columns import SERIAL

revision = "0004_dissemination"
down_revision = "0003_runs"


def upgrade() -> None:
    op.create_table(
        "publications",
        sa.Column("id", sa.BigInteger, primary_key=True),
        *_required(at=sa.DateTime(timezone=True), caller=sa.String, run_id=sa.String),
    )
    append_only("publications")
    _create_published("published_indexes", *_required(description=sa.LargeBinary))
    _create_published(
        "published_levels",
        *_required(symbol=sa.String, day=sa.Date, phase=sa.Integer, version=sa.Integer),
        *_required(status=sa.Integer, level=sa.Double, divisor=sa.Double),
        *_required(market_value=sa.Double, members=sa.Integer),
        sa.Column("previous_close", sa.Double),
        sa.Column("live_open", sa.Double),
        sa.Column("live_high", sa.Double),
        sa.Column("live_low", sa.Double),
        sa.UniqueConstraint("symbol", "day", "phase", "version", name="uq_published_levels"),
        sa.Index("ix_published_levels_family", "family", "day"),
    )
    _create_published(
        "published_weights",
        *_required(day=sa.Date, phase=sa.Integer, version=sa.Integer, holdings=sa.LargeBinary),
        sa.UniqueConstraint("index", "day", "phase", "version", name="uq_published_weights"),
        sa.Index("ix_published_weights_family", "family", "day"),
    )
    _create_published(
        "published_pro_formas",
        *_required(announced=sa.Date, review_version=sa.Integer, day=sa.Date, effective=sa.Date),
        *_required(withdrawn=sa.Boolean, pro_forma=sa.LargeBinary),
        sa.Index("ix_published_pro_formas_review", "index", "announced"),
        sa.Index("ix_published_pro_formas_family", "family", "effective"),
    )
    _create_published(
        "announcements",
        *_required(kind=sa.Integer, subject=sa.String, revision=sa.Integer),
        *_required(day=sa.Date, effective=sa.Date, announcement=sa.LargeBinary),
        sa.UniqueConstraint("index", "kind", "subject", "revision", name="uq_announcements"),
        sa.Index("ix_announcements_family", "family", "effective"),
    )


def _create_published(table: str, *parts: Any) -> None:
    op.create_table(
        table,
        sa.Column("id", SERIAL, primary_key=True),
        sa.Column("publication", sa.BigInteger, nullable=False, index=True),
        *_required(published_at=sa.DateTime(timezone=True), family=sa.String, index=sa.String),
        *_required(input_version=sa.BigInteger),
        *parts,
    )
    append_only(table)


def _required(**types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name, kind in types.items()]
