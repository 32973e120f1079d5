"""The live path's tables: what must outlast a Redis that restarts empty."""

from datetime import date, datetime

from sqlmodel import Field, SQLModel

from indexloom_runtime.storage.columns import UtcDateTime


class PublicationControl(SQLModel, table=True):
    """An operator's control over one index. Each index's latest row counts; none is changed."""

    __tablename__ = "publication_controls"

    id: int | None = Field(default=None, primary_key=True)
    symbol: str = Field(index=True)
    # A ControlAction of feed.proto.
    action: int
    until: datetime | None = Field(sa_type=UtcDateTime)
    author: str
    reason: str
    created: datetime = Field(sa_type=UtcDateTime)


class TradedSession(SQLModel, table=True):
    """Tells a session whose ticks have been lost from one that has had none."""

    __tablename__ = "traded_sessions"

    day: date = Field(primary_key=True)
    # Some tick had arrived by then.
    traded_by: datetime = Field(sa_type=UtcDateTime)
