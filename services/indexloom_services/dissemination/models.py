"""The record of everything published. Rows are never changed or deleted.

Writers take turns, so ids rise in the order of commits: of two versions, the later has the higher
id. Enums are stored as their protobuf numbers, and each `bytes` column is a protobuf message.
"""

from datetime import date, datetime

import sqlalchemy as sa
from sqlmodel import Field, SQLModel

from indexloom_runtime.storage.columns import SERIAL, UtcDateTime


class Publication(SQLModel, table=True):
    """One call that published something."""

    __tablename__ = "publications"

    id: int = Field(sa_type=sa.BigInteger, primary_key=True)
    at: datetime = Field(sa_type=UtcDateTime)
    caller: str
    run_id: str


class Published(SQLModel):
    """What every published row says about itself."""

    id: int = Field(default=None, sa_type=SERIAL, primary_key=True)
    publication: int = Field(sa_type=sa.BigInteger, index=True)
    published_at: datetime = Field(sa_type=UtcDateTime)
    family: str
    index: str
    input_version: int = Field(sa_type=sa.BigInteger)


class IndexRow(Published, table=True):
    """An index's names and series, from its launch and from each change to them."""

    __tablename__ = "published_indexes"

    description: bytes  # PublishedIndex


class LevelRow(Published, table=True):
    """One version of one series' start of day or end of day."""

    __tablename__ = "published_levels"
    __table_args__ = (
        sa.UniqueConstraint("symbol", "day", "phase", "version", name="uq_published_levels"),
        sa.Index("ix_published_levels_family", "family", "day"),
    )

    symbol: str
    day: date
    phase: int
    version: int
    status: int
    level: float = Field(sa_type=sa.Double)
    divisor: float = Field(sa_type=sa.Double)
    market_value: float = Field(sa_type=sa.Double)
    members: int
    previous_close: float | None = Field(sa_type=sa.Double)
    # Of the live levels alone, so that a close that is replaced leaves no trace in them.
    live_open: float | None = Field(sa_type=sa.Double)
    live_high: float | None = Field(sa_type=sa.Double)
    live_low: float | None = Field(sa_type=sa.Double)


class WeightsRow(Published, table=True):
    """The holdings behind one version of an index's start of day or end of day."""

    __tablename__ = "published_weights"
    __table_args__ = (
        sa.UniqueConstraint("index", "day", "phase", "version", name="uq_published_weights"),
        sa.Index("ix_published_weights_family", "family", "day"),
    )

    day: date
    phase: int
    version: int
    holdings: bytes  # Holdings


class ProFormaRow(Published, table=True):
    """A review's pro-forma on one day, or its withdrawal."""

    __tablename__ = "published_pro_formas"
    __table_args__ = (
        sa.Index("ix_published_pro_formas_review", "index", "announced"),
        sa.Index("ix_published_pro_formas_family", "family", "effective"),
    )

    announced: date
    review_version: int
    day: date
    effective: date
    withdrawn: bool
    pro_forma: bytes  # PublishedProForma


class AnnouncementRow(Published, table=True):
    __tablename__ = "announcements"
    __table_args__ = (
        sa.UniqueConstraint("index", "kind", "subject", "revision", name="uq_announcements"),
        sa.Index("ix_announcements_family", "family", "effective"),
    )

    kind: int
    # What its revisions share: a date, the input version of a restatement, or a struck span.
    subject: str
    revision: int
    day: date
    effective: date
    announcement: bytes  # Announcement, without its sequence, which is the row's id
