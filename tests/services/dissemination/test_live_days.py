"""Where the record meets the live path: the day's range, closes on the stream, and outages."""

import pytest

from indexloom.client import Client
from indexloom.errors import UnavailableError
from indexloom_runtime.storage.database import Database
from tests.support.live import DAY, state
from tests.support.publication import Publisher, session
from tests.support.waiting import wait_for


@pytest.fixture
def traded(live):
    """M0 is the price of AAA. It has been 101, 104, 99 and 102."""
    live.open(state("M0", {"AAA": 1}))
    live.at("09:29:00")
    witness = live.subscribe("M0")
    live.at("09:30:00")
    for price in (101, 104, 99, 102):
        live.trade({"AAA": price})
        live.step(witness)
    with Client.from_settings(live.resources.settings) as client:
        yield client


def test_the_end_of_day_has_the_live_range_and_each_close_reaches_subscribers(live, traded):
    publisher, stream = Publisher(live.services), traded.subscribe("M0")
    assert next(stream).value == 102
    close = {"day": str(DAY), "index": "M0", "inputs": live.resources.reference.version()}

    publisher.publish(session(level=105, **close), preliminary=True)
    publisher.publish(session(level=103, **close))
    publisher.publish(session(level=103, **close))
    publisher.restate(session(level=98, **close))

    days = traded.history("M0", all_versions=True)
    assert [(day.open, day.high, day.low, day.level) for day in days] == [
        (101, 105, 99, 105),
        (101, 104, 99, 103),
        (101, 104, 98, 98),
    ]
    told = [next(stream) for _ in days]
    assert [(level.status, level.value, level.sequence) for level in told] == [
        ("preliminary_close", 105, 0),
        ("official", 103, 0),
        ("restated", 98, 0),
    ]


def test_intraday_history_has_a_level_for_each_minute(live, traded):
    witness = live.subscribe("M0")
    for minute, price in (("09:30:59", 103), ("09:31:59", 106)):
        live.at(minute)
        live.trade({"AAA": price})
        live.clock.advance(1)
        wait_for(lambda: witness.response().levels[-1].time.seconds % 60 == 0, every=0)
    points = wait_for(lambda: len(found := traded.intraday("M0")) >= 2 and found)
    assert [(f"{point.time:%H:%M}", point.value) for point in points[-2:]] == [
        ("14:31", 103),
        ("14:32", 106),
    ]


def test_live_levels_are_served_while_the_database_is_away(live, traded, monkeypatch, tmp_path):
    database = live.services._resources_of["dissemination"].database
    monkeypatch.setattr(database, "engine", Database(f"sqlite:///{tmp_path}/gone/x.db").engine)
    with pytest.raises(UnavailableError, match="database"):
        traded.history("M0")
    assert traded.latest("M0")[0].value == 102
    assert next(traded.subscribe(families="MANY")).value == 102
