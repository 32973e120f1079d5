"""The client whose calls block. Threads may share one."""

from collections.abc import Callable, Generator
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from indexloom.client import queries
from indexloom.client.connection import Connection, documented_as
from indexloom.client.cursors import AnnouncementCursor, Cursor, LevelCursor
from indexloom.client.ticks import TickPublisher
from indexloom.errors import IndexloomError, UnavailableError
from indexloom.v1.dissemination_pb2_grpc import DisseminationServiceStub

P = ParamSpec("P")
T = TypeVar("T")


def _asks(make: Callable[P, queries.Query[T]]) -> Callable[Concatenate["Client", P], T]:
    def ask(client: "Client", /, *args: P.args, **kwargs: P.kwargs) -> T:
        query = make(*args, **kwargs)
        method = client._method(query.method)
        if query.streams:
            return query.answer(list(method(query.request, timeout=client._timeout)))
        responses = [method(query.request)]
        while query.turn_page(responses):
            responses.append(method(query.request))
        return query.answer(responses)

    return documented_as(make, ask)


def _follows(
    make: Callable[P, Cursor[T]],
) -> Callable[Concatenate["Client", P], Generator[T, None, None]]:
    def follow(client: "Client", /, *args: P.args, **kwargs: P.kwargs) -> Generator[T, None, None]:
        cursor = make(*args, **kwargs)
        while True:
            call = client._method(cursor.method)(cursor.request())
            try:
                for response in call:
                    yield from cursor.accept(response)
                raise UnavailableError("the service ended the stream")
            except IndexloomError as error:
                if client._closed.is_set() or client._closed.wait(cursor.recover(error)):
                    return
            finally:
                call.cancel()

    return documented_as(make, follow)


class Client(Connection):
    """Failures are raised as `indexloom.errors`: NotFoundError, UnavailableError and so on."""

    subscribe = _follows(LevelCursor)
    watch_announcements = _follows(AnnouncementCursor)
    indexes = _asks(queries.indexes)
    latest = _asks(queries.latest)
    intraday = _asks(queries.intraday)
    history = _asks(queries.history)
    weights = _asks(queries.weights)
    pro_forma = _asks(queries.pro_forma)
    announcements = _asks(queries.announcements)
    daily_file = _asks(queries.daily_file)

    def ticks(self) -> TickPublisher:
        """A publisher of trades, to use in a `with` block."""
        self._check_open()
        return TickPublisher(self._channels, self._timeout)

    def close(self) -> None:
        """Also ends the subscriptions, from any thread."""
        self._closed.set()
        self._channels.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _method(self, name: str) -> Any:
        self._check_open()
        return getattr(DisseminationServiceStub(self._channels.get("dissemination")), name)
