"""The loop of one calculation replica: read ticks, publish each second, keep the leases."""

import logging
import math
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from redis.exceptions import RedisError

from indexloom_runtime.frames.format import MINUTE_FIELDS, Frame
from indexloom_runtime.frames.settings import LiveSettings
from indexloom_runtime.frames.store import LiveKeys
from indexloom_runtime.observability import counter, gauge, histogram
from indexloom_runtime.resources import Resources
from indexloom_services.calculation.live.controls import Controls
from indexloom_services.calculation.live.feed.reader import TickReader
from indexloom_services.calculation.live.feed.tape import Tape
from indexloom_services.calculation.live.feed.ticks import MICROS
from indexloom_services.calculation.live.models import PublicationControl
from indexloom_services.calculation.live.pricing.catalogue import Catalogue, Loader
from indexloom_services.calculation.live.pricing.guard import Verdicts, judge
from indexloom_services.calculation.live.pricing.pricer import Pricer, is_stale
from indexloom_services.calculation.live.shards.amending import Amender
from indexloom_services.calculation.live.shards.leases import Leases
from indexloom_services.calculation.live.shards.tenure import Tenure

logger = logging.getLogger(__name__)

_LATENESS = histogram("frame_lateness_seconds", "From a second's start until Redis has its frame.")
_COMPUTE = histogram("frame_compute_seconds", "Processor time to calculate one second's levels.")
_MISSED = counter("missed_frames_total", "Seconds for which this replica was too late to publish.")
_HELD = gauge("held_ticks", "Securities whose latest tick is held back as implausible.")
_WAITING = gauge("waiting_ticks", "Securities whose held tick makes an index indicative.")
_TICK_LAG = gauge(
    "tick_lag_seconds", "Age of the latest tick or heartbeat; 0 out of trading hours."
)

# Ticks are read in steps, so that few are left to read when a second starts. Redis times a
# blocking read only to a tenth of a second, which is too coarse to wait on.
_STEP_MICROS = (*range(100_000, MICROS, 100_000), 950_000, 985_000, MICROS)
_BUSY_FROM_MICROS = 900_000
_RENEW_SECONDS = 0.25
_CATCH_UP_SECONDS = 0.5
_MINUTES_KEPT = 480
_MINUTES_KEPT_SECONDS = 5 * 24 * 3600


class Replica:
    """All of it runs in one thread, so a frame never sees half of a batch or of a hand-over."""

    def __init__(
        self, resources: Resources, settings: LiveSettings, loader: Loader, controls: Controls
    ) -> None:
        self._redis, self._clock = resources.redis, resources.clock
        self._settings, self._loader, self._controls = settings, loader, controls
        self._keys = keys = LiveKeys(resources.settings, settings)
        lease = settings.live_lease_seconds
        self._tenure = Tenure(Leases(self._redis, keys, lease), lease)
        self._amender = Amender(self._redis, keys)
        self.reader = TickReader(self._redis, keys, settings.max_tick_move, self._clock.time)
        self.publishing = threading.Lock()
        """Held while ticks are read or a frame is made, so that other work can keep away."""
        self.verdicts = Verdicts()
        """On the ticks that are held now. Any thread may read it."""
        self._judged: tuple[Catalogue, Tape, int] | None = None
        self._pricer: Pricer | None = None
        self._catalogue: Catalogue | None = None
        self._second = 0
        self._renew_at = 0.0
        self._is_cut_off = False

    def run(self, stop: threading.Event) -> None:
        try:
            began = self._clock.time()
            while not stop.wait(self._until_next_step(began)):
                began = self._clock.time()
                self._try_step()
        finally:
            with suppress(RedisError):
                self._tenure.leave()

    def _until_next_step(self, last_began: float) -> float:
        """If the last step ran into a new second, that second's frame is due at once."""
        second, fraction = divmod(self._clock.time(), 1)
        if second > last_began:
            return 0
        now = int(fraction * MICROS)
        # The floor is for a clock that is stopped just before a step.
        return max(next(step for step in _STEP_MICROS if step > now) - now, 1000) / MICROS

    def _try_step(self) -> None:
        try:
            self._step()
        except RedisError as error:
            self._tenure.interrupt()
            if not self._is_cut_off:
                logger.error("no levels can be published until Redis is back: %s", error)
            self._is_cut_off = True
        else:
            self._is_cut_off = False

    def _step(self) -> None:
        catalogue, controls = self._loader.catalogue, self._controls.latest
        if catalogue is None or controls is None:
            # With nothing to publish, it must not keep shards from replicas that have.
            self._tenure.leave()
            self._stand_by()
            return
        tape = self.reader.follow(catalogue.securities, catalogue.traded_by)
        second = math.floor(self._clock.time())
        self._tenure.amend(self._amender.amended(self._tenure.heads))
        if begins := second != self._second:
            self._count_missed(second)
            self._second = second
            self._publish(catalogue, controls, tape)
        else:
            with self.publishing:
                self._catch_up(catalogue, tape)
        if time.monotonic() >= self._renew_at:
            self._renew_at = time.monotonic() + _RENEW_SECONDS
            self._tenure.renew(second)
        changed = self._tenure.unwritten or catalogue is not self._catalogue
        if changed and second == math.floor(self._clock.time()):
            # A shard just taken over, or an index just opened, may lack this second's level.
            self._publish(catalogue, controls, tape)
        if not begins and self._clock.now().microsecond < _BUSY_FROM_MICROS:
            # Not around the start of a second, when subscribers are waiting.
            self.reader.checkpoint(tape)

    def _stand_by(self) -> None:
        """Let subscribers' heartbeats say that no index is open, unless that is not known."""
        if self._loader.is_current and self._controls.latest is not None:
            lease_ms = int(self._settings.live_lease_seconds * 1000)
            self._redis.set(self._keys.standing_by, 1, px=lease_ms)

    def _publish(
        self, catalogue: Catalogue, controls: Sequence[PublicationControl], tape: Tape
    ) -> None:
        """The frame has every tick that was stored before its second began."""
        with self.publishing:
            behind = not self._catch_up(catalogue, tape)
            self._write_frames(catalogue, controls, tape, behind)

    def _catch_up(self, catalogue: Catalogue, tape: Tape) -> bool:
        """Read the ticks, and judge those that are held. False if some are left to read."""
        is_done = self.reader.catch_up(tape, _CATCH_UP_SECONDS)
        if self._judged == (catalogue, tape, tape.batches):
            return is_done
        verdicts = judge(catalogue, tape)
        if verdicts.confirmed:
            self.reader.confirm(verdicts.confirmed)
            is_done = is_done and self.reader.catch_up(tape, _CATCH_UP_SECONDS)
            verdicts = judge(catalogue, tape)
        self.verdicts = verdicts
        self._judged = None if verdicts.confirmed else (catalogue, tape, tape.batches)
        _HELD.set(len(tape.held))
        _WAITING.set(len(verdicts.waiting))
        return is_done

    def _write_frames(
        self, catalogue: Catalogue, controls: Sequence[PublicationControl], tape: Tape, behind: bool
    ) -> None:
        second, heads, securities = self._second, self._tenure.heads, tape.securities
        trading = securities.opens <= second <= securities.closes
        _TICK_LAG.set(max(0, second - max(tape.latest / MICROS, securities.opens)) * trading)
        self._catalogue = catalogue
        if not heads:
            return
        if not (self._pricer and self._pricer.serves(catalogue, controls, heads)):
            self._pricer = Pricer(catalogue, controls, heads)
        started = time.thread_time()
        stale = behind or is_stale(tape, second, self._settings.stale_feed_seconds)
        always, waiting = self._tenure.unwritten, self.verdicts.baskets
        frames = self._pricer.frames(second, heads, tape, stale, always, waiting)
        if frames:
            _COMPUTE.observe(time.thread_time() - started)
            written = self._tenure.publish(frames)
            self._amender.settle(written)
            _LATENESS.observe(self._clock.time() - second)
            if second % 60 == 0:
                self._keep_minute(written)

    def _count_missed(self, second: int) -> None:
        heads = self._tenure.heads.values()
        if any(head.time == self._second for head in heads) and second > self._second + 1:
            _MISSED.inc(second - self._second - 1)

    def _keep_minute(self, frames: Sequence[Frame]) -> None:
        writes = self._redis.pipeline(transaction=False)
        for frame in frames:
            points = {name: frame.columns[name] for name in MINUTE_FIELDS}
            points["status"] = points["status"] * (frame.columns["time"] > frame.time - 60)
            key = self._keys.minutes(frame.shard)
            entry = {"frame": replace(frame, columns=points).pack()}
            writes.xadd(key, entry, maxlen=_MINUTES_KEPT, approximate=False)  # type: ignore[arg-type]
            writes.expire(key, _MINUTES_KEPT_SECONDS)
        writes.execute()
