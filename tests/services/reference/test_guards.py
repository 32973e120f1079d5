"""What the reference service refuses, whoever calls it."""

from datetime import date, datetime, timedelta

import polars as pl
import pytest

from indexloom.errors import InputError, PreconditionError, UnavailableError
from indexloom.inputs.tables import Tables
from indexloom_runtime.clock import EASTERN, Clock
from tests.support.calculation import jan

ROWS = {
    "prices": ("date", {"symbol": "AAA", "close": 1.0}, 1),
    "fx": ("date", {"currency": "EUR", "usd_per_unit": 1.1}, 1),
    "shares": ("date", {"symbol": "AAA", "shares": 1.0}, 732),
    "actions": ("ex_date", {"symbol": "AAA", "type": "split", "ratio": 2.0}, 732),
    "closures": ("date", {"reason": "holiday"}, 1830),
}


def closure(day, calendar=None):
    return Tables(closures=pl.DataFrame({"date": [jan(day)], "calendar": [calendar]}))


def test_a_row_is_dated_no_further_ahead_than_its_kind_can_be_known(services):
    reference = services.start("reference").resources.reference
    today = date(Clock().today().year + 1, 6, 1)
    services.clock.set(datetime(today.year, 6, 1, 12, tzinfo=EASTERN))
    for table, (dated, cells, days) in ROWS.items():
        last, beyond = (
            Tables(**{table: pl.DataFrame([{dated: today + timedelta(n), **cells}])})
            for n in (days, days + 1)
        )
        assert reference.load(last, validate_only=True).counts[0].added == 1
        with pytest.raises(
            InputError, match=f"{table} may be dated up to {today + timedelta(days)}"
        ):
            reference.load(beyond)


@pytest.mark.integration
def test_a_closure_neither_takes_a_session_from_the_record_nor_adds_one(driver, clock):
    load = driver.reference.load
    load(closure(4), "storm")
    driver.launch(), driver.open(3), driver.close(3), driver.open(5)
    with pytest.raises(PreconditionError, match="SMALL has reached 2024-01-05"):
        load(closure(5), "storm")
    with pytest.raises(PreconditionError, match="SMALL has passed 2024-01-04"):
        load(Tables(), "no storm", retract=closure(4))
    assert not load(closure(5, "XLON"), "another market").warnings

    driver.services.stop("calculation")
    clock.set(datetime(2024, 1, 5, 12, tzinfo=EASTERN))
    with pytest.raises(UnavailableError, match="cannot tell whether an index has reached"):
        load(closure(5), "storm")
    assert "cannot tell" in load(closure(8), "storm").warnings[0]
