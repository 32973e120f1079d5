"""A small market with open indexes, on real services, whose clock a test steps by hand."""

import queue
import threading
from datetime import date, datetime, time

import numpy as np
import polars as pl

from bench.seeding import store_states
from indexloom.engine.state import Holdings, IndexState, VersionState
from indexloom.errors import IndexloomError
from indexloom.inputs.tables import Tables
from indexloom.rpc.enums import word
from indexloom.v1.dissemination_pb2_grpc import DisseminationServiceStub
from indexloom.v1.feed_pb2 import PublishTicksRequest
from indexloom.v1.feed_pb2_grpc import FeedServiceStub
from indexloom.v1.levels_pb2 import LevelStatus, SubscribeRequest
from indexloom_runtime.clock import EASTERN
from indexloom_runtime.frames.format import SHARDS
from indexloom_services.calculation.live.shards.leases import assign
from tests.support.waiting import wait_for

DAY = date(2024, 3, 5)
# In each security's own currency. EURO trades in euros, and HALT is halted.
CLOSES = {"AAA": 100.0, "BRK.B": 50.0, "EURO": 20.0, "HALT": 10.0}
USD_PER_EURO = 1.25
MANY = [f"M{number}" for number in range(64)]

BOOKS = {
    "prime.toml": """
        family = "PRIME"
        weighting.by = "market_cap"
        publication = { venues = "primary", last = 17:16:00 }
        indexes = [{ symbol = "PRIME", total_return = "PRIMET" }]
        """,
    "tape.toml": """
        family = "TAPE"
        weighting.by = "market_cap"
        indexes = [{ symbol = "TAPE", total_return = "TAPET" }]
        [publication]
        first = 09:30:00
        compute_every_seconds = 5
        every_seconds = 15
        total_return = "end_of_day"
        regular_way_only = false
        """,
    "many.toml": 'family = "MANY"\nweighting.by = "market_cap"\n'
    + "".join(f'[[indexes]]\nsymbol = "{symbol}"\n' for symbol in MANY),
}


def market_tables():
    first = date(2024, 3, 1)
    return Tables(
        prices=pl.DataFrame({"date": first, "symbol": list(CLOSES), "close": [*CLOSES.values()]}),
        securities=pl.DataFrame(
            {
                "symbol": list(CLOSES),
                "exchange": ["XNYS", "XNAS", "XNYS", "XNYS"],
                "currency": ["USD", "USD", "EUR", "USD"],
            }
        ),
        fx=pl.DataFrame({"date": [first], "currency": "EUR", "usd_per_unit": USD_PER_EURO}),
        actions=pl.DataFrame({"ex_date": [date(2024, 3, 4)], "symbol": "HALT", "type": "halt"}),
    )


def state(index, shares, day=DAY, phase="open", prices=None, level=None, total_return=None):
    """A state with a divisor of 1, so that its level is plainly the sum of shares x prices."""
    dollars = CLOSES | {"EURO": CLOSES["EURO"] * USD_PER_EURO} | (prices or {})
    ids = sorted(shares)
    holdings = Holdings(
        np.array(ids),
        np.array([float(shares[each]) for each in ids]),
        np.full(len(ids), np.nan),
        np.array([dollars[each] for each in ids]),
    )
    price = VersionState(index, level or holdings.market_value, 1.0)
    versions = (price, total_return) if total_return else (price,)
    return IndexState(index, day, phase, holdings, versions, date(2024, 3, 1), len(ids))


def eastern(clock_time, day=DAY):
    return datetime.combine(day, time.fromisoformat(clock_time), EASTERN)


def status(level):
    return word(LevelStatus, level.status)


class Subscriber:
    """Reads a subscription in a thread, so that a test can wait with a deadline."""

    def __init__(self, resources, **request):
        stub = DisseminationServiceStub(resources.channels.get("dissemination"))
        self._call = stub.Subscribe(SubscribeRequest(**request))
        self._received = queue.Queue()
        threading.Thread(target=self._read, daemon=True).start()
        self.skipped = []
        first = self.response()
        self.snapshot, self.positions = first.levels, dict(first.positions)

    def _read(self):
        try:
            for response in self._call:
                self._received.put(response)
        except IndexloomError as error:
            self._received.put(error)

    def response(self):
        response = self._received.get(timeout=30)
        if isinstance(response, Exception):
            raise response
        self.skipped += response.skipped
        return response

    def take(self, count):
        levels = []
        while len(levels) < count:
            levels += self.response().levels
        assert len(levels) == count
        return levels

    def next(self):
        return self.take(1)[0]

    def close(self):
        self._call.cancel()


class LiveWorld:
    def __init__(self, services):
        self.services, self.clock = services, services.clock
        self.resources = self._hub = services.resources
        self.feed = FeedServiceStub(self.resources.channels.get("calculation"))
        self.day = DAY
        self._subscribers = []
        self.at("09:00")
        services.start("reference", "dissemination")
        self.resources.reference.load(market_tables())
        self.resources.reference.add_rulebooks(BOOKS)

    def at(self, clock_time):
        self.clock.set(eastern(clock_time, self.day))

    def store(self, *states, version=1):
        family = "MANY" if states[0].index in MANY else states[0].index
        store_states(self.resources, family, states, version)

    def open(self, *states):
        """Store the states, each family's in turn, then start a replica and wait for it."""
        for each in states:
            self.store(*each) if isinstance(each, list) else self.store(each)
        self.services.start("calculation")
        self.wait_for_replicas(1)

    def holders(self):
        """The replica that holds each shard."""
        leases = self.resources.redis.hgetall(self.resources.settings.redis_key("live", "leases"))
        return {int(shard): token.split()[0] for shard, token in leases.items()}

    def wait_for_replicas(self, count):
        """Until every shard is with the replica that is due to have it."""

        def settled():
            holders = self.holders()
            replicas = frozenset(each.decode() for each in holders.values())
            due = dict(enumerate(map(str.encode, assign(replicas)))) if replicas else {}
            return len(holders) == SHARDS and len(replicas) == count and holders == due and holders

        return wait_for(settled)

    def send(self, *requests):
        return list(self.feed.PublishTicks(iter(requests)))

    def trade(self, prices, at=None, **columns):
        """Ticks, stamped on arrival unless `at` is given. Returns once they are stored."""
        times = [round(eastern(at, self.day).timestamp() * 1e6)] if at else []
        request = PublishTicksRequest(
            symbols=prices, prices=prices.values(), time_micros=times, **columns
        )
        return self.send(request)[0]

    def use_new_hub(self):
        """Later subscriptions go to one more dissemination replica, with today's environment."""
        address = self.services.replica("dissemination")
        self._hub = self.services.as_user("subscriber", dissemination_address=address)

    def subscribe(self, *symbols, **request):
        self._subscribers.append(Subscriber(self._hub, symbols=symbols, **request))
        return self._subscribers[-1]

    def step(self, subscriber):
        """Move on one second, and return its level."""
        self.clock.advance(1)
        return subscriber.next()

    def step_until(self, subscriber, condition):
        """For changes that a replica picks up in its own time. The feed stays alive meanwhile."""

        def met():
            self.trade({})
            level = self.step(subscriber)
            return condition(level) and level

        return wait_for(met)

    def close(self):
        for subscriber in self._subscribers:
            subscriber.close()
