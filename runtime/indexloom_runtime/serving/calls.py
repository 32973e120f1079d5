"""The call that a servicer is answering."""

import asyncio
import threading
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field

from indexloom.errors import IndexloomError
from indexloom_runtime.serving.tokens import Caller


@dataclass(eq=False)
class Call:
    caller: Caller
    # Set once nobody waits for the answer. A stream in a thread waits on it between polls.
    ended: threading.Event = field(default_factory=threading.Event)


@dataclass(eq=False)
class OpenStream:
    """A streaming call, which the server ends when it drains or the caller's token is revoked."""

    task: asyncio.Task[object]
    readmit: Callable[[], object]
    has_deadline: bool
    cause: IndexloomError | None = None

    def end(self, cause: IndexloomError) -> None:
        if self.cause is None:
            self.cause = cause
            self.task.cancel()


CURRENT: ContextVar[Call] = ContextVar("call")


def current_call() -> Call:
    return CURRENT.get()
