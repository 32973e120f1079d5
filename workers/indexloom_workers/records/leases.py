"""Signs of life in Redis: a lease on each running run, and a claim on each step in progress.

Neither guards correctness, which rests on steps being idempotent. A lease keeps the sweeper away,
and a claim spares a second worker the effort. If Redis loses them, runs resume at once.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from indexloom_runtime.resources import Resources

_REMEMBERED_SECONDS = 24 * 3600


class Leases:
    def __init__(self, resources: Resources, seconds: float) -> None:
        self._resources = resources
        self._milliseconds = round(seconds * 1000)
        self._claims: dict[str, str] = {}

    def grant(self, run_id: str, only_if_lapsed: bool = False) -> bool:
        redis = self._resources.redis
        return bool(redis.set(self._lease(run_id), 1, px=self._milliseconds, nx=only_if_lapsed))

    @contextmanager
    def claim(self, run_id: str, *step: object) -> Iterator[bool]:
        """Whether the step is ours. If so, `renew` keeps it and its run's lease alive."""
        redis, key = (
            self._resources.redis,
            self._resources.settings.redis_key("step", run_id, *step),
        )
        if not redis.set(key, 1, px=self._milliseconds, nx=True):
            yield False
            return
        self._claims[key] = run_id
        try:
            self.grant(run_id)
            yield True
        finally:
            self._claims.pop(key, None)
            redis.delete(key)

    @contextmanager
    def counting_deaths(self, run_id: str, *step: object) -> Iterator[int]:
        """How many workers in a row began this step and did not live to leave it."""
        redis = self._resources.redis
        key = self._resources.settings.redis_key("begun", run_id, *step)
        counting = redis.pipeline()
        counting.incr(key)
        counting.expire(key, _REMEMBERED_SECONDS)
        begun, _ = counting.execute()
        try:
            yield begun - 1
        finally:
            redis.delete(key)

    def renew(self) -> None:
        # The claim first, so that it never outlives the lease and turns the resumed step away.
        for key, run_id in self._claims.copy().items():
            self._resources.redis.pexpire(key, self._milliseconds)
            self.grant(run_id)

    def _lease(self, run_id: str) -> str:
        return self._resources.settings.redis_key("run", run_id)
