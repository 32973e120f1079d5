"""The audit trail, which every service writes to."""

from datetime import datetime

from sqlalchemy import Column
from sqlmodel import Field, SQLModel

from indexloom_runtime.storage.columns import SERIAL, UtcDateTime


class AuditEntry(SQLModel, table=True):
    __tablename__ = "audit_entry"

    id: int | None = Field(default=None, sa_column=Column(SERIAL, primary_key=True))
    at: datetime = Field(sa_type=UtcDateTime, index=True)
    caller: str
    verified: bool
    method: str
    request: str
    reason: str
    run_id: str
    outcome: str
