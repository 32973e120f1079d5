"""Paging for every List RPC: `page_size` and `page_token` in, `next_page_token` out."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Protocol, Self, TypeVar

from indexloom.errors import InputError

DEFAULT_PAGE_SIZE = 500
MAX_PAGE_SIZE = 5000
_MAX_TOKEN_DIGITS = 15


class PagedRequest(Protocol):
    page_size: int
    page_token: str


class PagedResponse(Protocol):
    next_page_token: str


Row = TypeVar("Row")
Request = TypeVar("Request", bound=PagedRequest)
Response = TypeVar("Response", bound=PagedResponse)


@dataclass(frozen=True)
class Page:
    offset: int
    size: int

    @classmethod
    def of(cls, request: PagedRequest) -> Self:
        """The page that a request asks for. A size above the limit is lowered to it."""
        token = request.page_token or "0"
        if request.page_size < 0:
            raise InputError(f"page_size is {request.page_size}: it cannot be negative")
        if not (token.isascii() and token.isdigit() and len(token) <= _MAX_TOKEN_DIGITS):
            raise InputError("page_token is not the next_page_token of an earlier page")
        return cls(int(token), min(request.page_size or DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE))

    @property
    def limit(self) -> int:
        """How many rows to fetch: one more than the page holds, to learn if another follows."""
        return self.size + 1

    def cut(self, fetched: Sequence[Row]) -> tuple[Sequence[Row], str]:
        """The page and the next one's token, from the rows fetched at `offset` with `limit`."""
        more = len(fetched) > self.size
        return fetched[: self.size], str(self.offset + self.size) if more else ""

    def slice(self, rows: Sequence[Row]) -> tuple[Sequence[Row], str]:
        """The same, from all the rows."""
        return self.cut(rows[self.offset : self.offset + self.limit])


def all_pages(method: Callable[[Request], Response], request: Request) -> Iterator[Response]:
    request = copy(request)
    while True:
        response = method(request)
        yield response
        if not response.next_page_token:
            return
        request.page_token = response.next_page_token
