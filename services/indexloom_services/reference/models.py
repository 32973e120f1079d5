"""The reference service's tables. Rows are only ever added."""

from datetime import date, datetime

from sqlalchemy import BigInteger, Column
from sqlmodel import Field, SQLModel

from indexloom_runtime.storage.columns import SERIAL, UtcDateTime


class VersionRecord(SQLModel, table=True):
    __tablename__ = "input_version"

    version: int = Field(sa_column=Column(BigInteger, primary_key=True, autoincrement=False))
    at: datetime = Field(sa_type=UtcDateTime, index=True)
    author: str
    reason: str
    last_price_day: date | None
    data_version: int = Field(sa_type=BigInteger)
    rule_books_version: int = Field(sa_type=BigInteger)


class BlockRecord(SQLModel, table=True):
    """Rows that a version added to a table, or retracted from it. They apply in the order of id."""

    __tablename__ = "data_block"

    id: int | None = Field(default=None, sa_column=Column(SERIAL, primary_key=True))
    version: int = Field(sa_type=BigInteger, foreign_key="input_version.version", index=True)
    table_name: str
    retracted: bool
    first_day: date
    last_day: date
    format: str
    payload: bytes


class RuleBookRecord(SQLModel, table=True):
    __tablename__ = "rule_book"

    family: str = Field(primary_key=True)
    version: int = Field(sa_type=BigInteger, foreign_key="input_version.version", primary_key=True)
    symbols: str
    text: str


class NameRecord(SQLModel, table=True):
    """A family's name or symbol, in upper case. It stays that family's, as its history does."""

    __tablename__ = "index_name"

    name: str = Field(primary_key=True)
    family: str
