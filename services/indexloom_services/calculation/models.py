"""The calculation service's tables."""

from datetime import date

import sqlalchemy as sa
from sqlmodel import Field, SQLModel


class IndexRecord(SQLModel, table=True):
    """One version of one launch, open, close or review, or a life event. Rows are only added."""

    __tablename__ = "index_records"
    __table_args__ = (
        sa.UniqueConstraint("symbol", "day", "kind", "version", name="uq_index_records_step"),
    )

    # The order of writing, across all indexes. It tells what each row was built on.
    sequence: int = Field(
        primary_key=True, sa_type=sa.BigInteger, sa_column_kwargs={"autoincrement": False}
    )
    symbol: str
    day: date
    kind: int
    version: int
    input_version: int = Field(sa_type=sa.BigInteger)
    # The input version of the restatement that wrote the row, or 0.
    restatement: int = Field(sa_type=sa.BigInteger)
    journal_rows: int
    decision_rows: int
    # One byte that names the format, then a SessionRecord, ReviewRecord or LifeEvent message.
    body: bytes


class IndexHead(SQLModel, table=True):
    """Where one index stands. It is a summary of the index's records, and moves with them."""

    __tablename__ = "index_heads"

    symbol: str = Field(primary_key=True)
    # Empty while its launch is void.
    family: str = Field(index=True)
    # The sequences of its last record, and of the record that holds its present state.
    sequence: int = Field(sa_type=sa.BigInteger)
    state_sequence: int = Field(sa_type=sa.BigInteger, index=True)
    # One byte that names the format, then an IndexStanding message.
    standing: bytes
