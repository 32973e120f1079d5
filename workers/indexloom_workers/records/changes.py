"""Word that a run has changed, so that nobody polls fast. A listener also looks once a second."""

import asyncio
import time
from collections.abc import AsyncGenerator, Generator
from contextlib import suppress

from redis import RedisError

from indexloom_runtime.resources import Resources
from indexloom_workers.records.models import RunRecord, State

_BACKSTOP_SECONDS = 1.0
_ENDS = "ends"


def _channel(resources: Resources, run_id: str) -> str:
    return resources.settings.redis_key("run-changed", run_id)


def tell(resources: Resources, run: RunRecord) -> None:
    with suppress(RedisError):
        resources.redis.publish(_channel(resources, run.id), run.state)
        if run.state != State.RUNNING:
            resources.redis.publish(_channel(resources, _ENDS), run.id)


def ends_of_any(resources: Resources) -> Generator[None, None, None]:
    """Yields once it is listening, then whenever a run may have ended or been held."""
    while True:
        try:
            with resources.redis.pubsub() as listener:  # type: ignore[no-untyped-call]
                listener.subscribe(_channel(resources, _ENDS))
                while True:
                    listener.get_message(timeout=_BACKSTOP_SECONDS)
                    while listener.get_message():
                        pass
                    yield
        except RedisError:
            yield
            time.sleep(_BACKSTOP_SECONDS)


async def changes_of(resources: Resources, run_id: str) -> AsyncGenerator[None, None]:
    """The same for every change of one run."""
    while True:
        try:
            async with resources.async_redis.pubsub() as listener:
                await listener.subscribe(_channel(resources, run_id))
                while True:
                    await listener.get_message(timeout=_BACKSTOP_SECONDS)
                    while await listener.get_message():
                        pass
                    yield
        except RedisError:
            yield
            await asyncio.sleep(_BACKSTOP_SECONDS)
