"""Numbered pages, over a List RPC or over a list that came whole."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Generic, Self, TypeVar

from fastapi import Query

from indexloom.rpc.paging import Page

PAGE_SIZE = 50
PageNumber = Annotated[int, Query(ge=1, le=1_000_000)]
Row = TypeVar("Row")


def page_token(number: int) -> str:
    """For the lists that `Page` cuts: their token is an offset."""
    return str((number - 1) * PAGE_SIZE)


@dataclass(frozen=True)
class Sheet(Generic[Row]):
    rows: Sequence[Row]
    number: int
    has_next: bool
    total: int | None = None

    @classmethod
    def cut(cls, rows: Sequence[Row], number: int) -> Self:
        shown, token = Page((number - 1) * PAGE_SIZE, PAGE_SIZE).slice(rows)
        return cls(shown, number, bool(token), len(rows))

    @property
    def first(self) -> int:
        """The place of the first row among all, from 1."""
        return (self.number - 1) * PAGE_SIZE + 1
