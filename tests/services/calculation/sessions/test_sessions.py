from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime
from threading import Barrier

import polars as pl
import pytest

from indexloom.errors import InputError, NotFoundError, PreconditionError
from indexloom.inputs.tables import Tables
from indexloom.v1 import calculation_pb2 as pb
from indexloom.v1 import common_pb2 as common
from indexloom.v1.calculation_pb2_grpc import CalculationServiceStub
from indexloom_runtime.clock import EASTERN
from indexloom_services.calculation.record.draft import Draft
from indexloom_services.calculation.record.store import Ledger
from tests.support.calculation import (
    BOOK,
    CALENDAR,
    SESSIONS,
    Driver,
    jan,
    levels_of,
    price,
    prices,
    small_market,
    value,
)

LAUNCHED = "AAA BBB CCC"


@pytest.mark.integration
def test_a_close_gives_the_market_value_over_the_divisor(driver):
    driver.load(actions={"ex_date": jan(3), "symbol": "BBB", "type": "dividend", "amount": 0.5})
    launch = driver.launch(base_value=250)
    assert levels_of(launch.session) == {"TOP": 250, "TOPT": 250}
    assert launch.session.state.holdings.symbols == LAUNCHED.split()
    driver.open(3)
    assert (driver.standing().day, driver.standing().phase) == ("2024-01-03", common.PHASE_OPEN)
    divisor = value(LAUNCHED, 2) / 250
    expected = {
        "TOP": value(LAUNCHED, 3) / divisor,
        "TOPT": (value(LAUNCHED, 3) + 400 * 0.5) / divisor,
    }
    assert levels_of(driver.close(3).session) == pytest.approx(expected, rel=1e-14)
    assert levels_of(driver.session(3)) == pytest.approx(expected, rel=1e-14)


def test_a_launch_takes_over_a_composition_and_its_levels(driver):
    given = common.GivenConstituents(symbols=["eee", "CCC"], index_shares=[7, 3])
    terms = {"constituents": given, "base_value": 812.5, "levels": {"TOPT": 1500}}
    with pytest.raises(InputError, match="'TWO' is not one of the versions TOP, TOPT"):
        driver.launch(levels={"TWO": 1})
    with pytest.raises(InputError, match="positive"):
        driver.launch(base_value=0)
    assert not driver.launch(validate_only=True, **terms).recorded
    assert driver.standing() is None

    assert driver.launch(**terms).recorded
    assert not driver.launch(**terms).recorded
    with pytest.raises(PreconditionError, match="already launched on 2024-01-02"):
        driver.launch()
    driver.run(3)
    growth = (7 * price("EEE", 3) + 3 * price("CCC", 3)) / (
        7 * price("EEE", 2) + 3 * price("CCC", 2)
    )
    assert levels_of(driver.session(3)) == pytest.approx(
        {"TOP": 812.5 * growth, "TOPT": 1500 * growth}
    )
    assert not driver.restate().first_day, "a recomputation must start from the same terms"


def test_an_index_keeps_the_edition_that_it_was_launched_with(services):
    edition = (
        '[[editions]]\nname = "later"\nfirst_day = 2030-01-02\nactions.special_dividend = "ignore"'
    )
    driver = Driver(services, book=BOOK + edition)
    special = {"ex_date": jan(3), "symbol": "AAA", "type": "special_dividend", "amount": 4.0}
    driver.load(actions=special)
    before = {
        "TOP": driver.launch("TOP", edition="later").session.state.versions[0].divisor,
        "TWO": driver.launch("TWO").session.state.versions[0].divisor,
    }
    after = {index: driver.open(3, index).session.state.versions[0].divisor for index in before}
    assert after == pytest.approx({"TOP": before["TOP"], "TWO": before["TWO"] - 500 * 4 / 100})


def test_sessions_out_of_order_are_refused(driver):
    with pytest.raises(NotFoundError, match="no index 'TOP' has been launched"):
        driver.open(3)
    driver.launch()
    refusals = [
        (driver.close, 3, "has not opened on 2024-01-03"),
        (driver.open, 4, "opens on 2024-01-03 next, not on 2024-01-04"),
        (driver.open, 6, "2024-01-06 is not a session"),
        (driver.open, 2, "has no open on 2024-01-02"),
    ]
    for step, day, complaint in refusals:
        with pytest.raises(PreconditionError, match=complaint):
            step(day)
    driver.open(3)
    with pytest.raises(PreconditionError, match="still open on 2024-01-03"):
        driver.open(4)
    assert len(driver.sessions(include_superseded=True)) == 2


def test_a_close_needs_the_prices_of_its_day(services):
    driver = Driver(services, small_market(SESSIONS[:2]))
    driver.launch()
    driver.open(3)
    with pytest.raises(PreconditionError, match="no prices for 2024-01-03; load them first"):
        driver.close(3)
    carried = driver.close(3, carry_prices=True, validate_only=True)
    assert levels_of(carried.session)["TOP"] == pytest.approx(100)
    driver.reference.load(Tables(prices=prices([jan(3)])))
    level = levels_of(driver.close(3).session)["TOP"]
    assert level == pytest.approx(100 * value(LAUNCHED, 3) / value(LAUNCHED, 2))


def test_a_repeated_step_is_answered_from_the_record(driver):
    driver.launch()
    rehearsed, first = driver.open(3, validate_only=True), driver.open(3)
    driver.close(3), driver.run(4)
    driver.load(actions={"ex_date": jan(3), "symbol": "AAA", "type": "split", "ratio": 2.0})
    again = driver.open(3)
    assert [rehearsed.recorded, first.recorded, again.recorded] == [False, True, False]
    assert again.session == first.session
    assert len(driver.sessions(include_superseded=True)) == 5


@pytest.mark.integration
def test_a_step_sent_to_two_replicas_at_once_is_stored_once(driver):
    driver.launch()
    other = driver.services.as_user(
        "service", calculation_address=driver.services.replica("calculation")
    )
    stubs = [driver.calculation, CalculationServiceStub(other.channels.get("calculation"))] * 3
    together = Barrier(len(stubs))

    def send(stub):
        together.wait()
        return stub.OpenSessions(pb.OpenSessionsRequest(indexes=["TOP"], day="2024-01-03")).results[
            0
        ]

    with ThreadPoolExecutor(len(stubs)) as pool:
        results = list(pool.map(send, stubs))
    assert sum(result.recorded for result in results) == 1
    assert [result.session for result in results] == [driver.sessions()[-1]] * len(stubs)


@pytest.mark.integration
def test_a_draft_that_was_overtaken_is_not_stored(driver):
    driver.launch("TOP"), driver.launch("TWO")
    ledger = Ledger(driver.services.resources.database)
    drafts = [Draft(index, at) for index, at in ledger.positions(["TOP", "TWO"]).items()]
    for draft in drafts:
        draft.add_session(driver.open(3, draft.symbol, validate_only=True).session)
    driver.open(3, "TOP"), driver.close(3, "TOP")
    assert ledger.commit(drafts) == {"TOP"}
    assert driver.standing("TOP").phase == common.PHASE_CLOSED
    assert driver.standing("TWO").phase == common.PHASE_OPEN


def test_one_failure_does_not_stop_a_batch(driver):
    driver.launch("TOP"), driver.launch("TWO")

    def open_all(*indexes, day="2024-01-03"):
        return driver.calculation.OpenSessions(pb.OpenSessionsRequest(indexes=indexes, day=day))

    results = open_all("TWO", "NONE", "TOP").results
    assert [(r.index, r.recorded, r.failure.code) for r in results] == [
        ("TWO", True, 0),
        ("NONE", False, common.FAILURE_CODE_NOT_FOUND),
        ("TOP", True, 0),
    ]
    for indexes, complaint in [((), "1 to 1,000"), (("TOP", "TOP"), "more than once")]:
        with pytest.raises(InputError, match=complaint):
            open_all(*indexes)
    with pytest.raises(InputError, match="day must be a date"):
        open_all("TOP", day="Wednesday")


def test_a_price_jump_holds_the_close_until_it_is_approved(driver):
    driver.load(prices={"date": jan(3), "symbol": "BBB", "close": 3.0})
    driver.launch(), driver.open(3)
    held = driver.close(3)
    assert (held.held, held.recorded, driver.standing().phase) == (True, False, common.PHASE_OPEN)
    failed = {c.rule: c.value for c in held.session.checks if c.outcome == common.OUTCOME_FAIL}
    fall, before = price("BBB", 2) - 3, value("AAA BBB CCC", 2)
    expected = {"price_jump": fall / price("BBB", 2), "price_effect": 400 * fall / before}
    assert failed == pytest.approx(expected)
    assert driver.close(3, approved=True).recorded


def test_an_open_is_held_if_the_close_before_it_is_out_of_date(driver):
    driver.run(3)
    driver.load(prices={"date": jan(3), "symbol": "BBB", "close": 31.0})
    held = driver.open(4)
    assert (held.held, [check.rule for check in held.session.checks]) == (True, ["continuity"])

    # The held run keeps its input version, but the close is put right on a newer one meanwhile.
    driver.load(prices={"date": jan(3), "symbol": "BBB", "close": 32.0})
    driver.restate()
    opened = driver.open(4, input_version=held.session.provenance.input_version)
    assert (opened.recorded, opened.session.state.holdings.prices[1]) == (True, 32.0)


def test_a_corrected_price_changes_the_close_until_the_window_ends(driver, clock):
    driver.run(3)
    first = driver.session(3)
    clock.set(datetime(2024, 1, 3, 17, 15, tzinfo=EASTERN))
    driver.load(prices={"date": jan(3), "symbol": "EEE", "close": 12.0})
    assert not driver.close(3, correction=True).recorded, "EEE is not a member"

    version = driver.load(prices={"date": jan(3), "symbol": "BBB", "close": price("BBB", 3) + 1})
    corrected = driver.close(3, correction=True, reason="bad print").session
    assert levels_of(corrected)["TOP"] == pytest.approx(
        100 * (value(LAUNCHED, 3) + 400) / value(LAUNCHED, 2)
    )
    known = corrected.provenance
    assert (known.version, known.reason) == (2, "bad print")
    assert known.cause == common.RECORD_CAUSE_CORRECTION
    assert (driver.session(3), driver.session(3, version=1)) == (corrected, first)

    clock.advance(1)
    driver.load(prices={"date": jan(3), "symbol": "BBB", "close": 29.0})
    assert driver.close(3, correction=True, input_version=version).session == corrected
    with pytest.raises(PreconditionError, match="ended at 17:15 ET on 2024-01-03; restate"):
        driver.close(3, correction=True)
    driver.open(4, approved=True)
    with pytest.raises(PreconditionError, match="has moved on"):
        driver.close(3, correction=True)


def test_the_correction_window_moves_with_an_early_close(services, clock):
    eve, half_day = date(2024, 7, 2), date(2024, 7, 3)
    summer = (
        prices([jan(2)]).drop("date").join(pl.DataFrame({"date": [eve, half_day]}), how="cross")
    )
    driver = Driver(services, Tables(prices=summer, shares=small_market().shares))
    driver.launch(day=eve), driver.open(half_day), driver.close(half_day)
    driver.load(prices={"date": half_day, "symbol": "BBB", "close": 29.0})
    assert CALENDAR.closes_at(half_day).hour == 13
    clock.set(datetime(2024, 7, 3, 14, 16, tzinfo=EASTERN))
    with pytest.raises(PreconditionError, match="ended at 14:15 ET"):
        driver.close(half_day, correction=True)


def test_an_open_done_again_takes_in_a_late_action_and_keeps_its_review(driver):
    driver.run(12)
    driver.open(16)
    driver.load(actions={"ex_date": jan(16), "symbol": "DDD", "type": "split", "ratio": 2.0})
    holdings = driver.open(16, correction=True).session.state.holdings
    assert dict(zip(holdings.symbols, holdings.index_shares, strict=True)) == pytest.approx(
        {"AAA": 500, "BBB": 400, "DDD": 400}
    )
    assert not driver.standing().staged


def test_advance_notice_names_each_coming_event_once(services):
    driver = Driver(services, small_market(SESSIONS[:2]))
    driver.load(actions={"ex_date": jan(4), "symbol": "AAA", "type": "split", "ratio": 2.0})
    driver.load(actions={"ex_date": jan(5), "symbol": "CCC", "type": "delisting"})
    driver.launch(), driver.open(3)

    def coming(sessions):
        request = pb.PreviewOpensRequest(indexes=["TOP"], sessions=sessions)
        [result] = driver.calculation.PreviewOpens(request).results
        return [(event.day, event.symbol, event.event) for event in result.events]

    assert coming(0) == [("2024-01-04", "AAA", "split")]
    assert coming(3) == [("2024-01-04", "AAA", "split"), ("2024-01-05", "CCC", "delisting")]
    assert driver.standing().day == "2024-01-03"


def test_a_split_that_comes_with_the_closing_prices_is_still_applied(services):
    driver = Driver(services, small_market(SESSIONS[:2]))
    driver.launch(), driver.open(3)
    halved = pl.when(symbol="AAA").then(pl.col("close") / 2).otherwise("close")
    split = {"ex_date": jan(3), "symbol": "AAA", "type": "split", "ratio": 2.0}
    evening = Tables(
        prices=prices([jan(3)]).with_columns(close=halved), actions=pl.DataFrame([split])
    )
    driver.reference.load(evening)
    closed = driver.close(3)
    expected = 100 * value(LAUNCHED, 3) / value(LAUNCHED, 2)
    assert levels_of(closed.session)["TOP"] == pytest.approx(expected, rel=1e-14)
    assert [notice.code for notice in closed.session.notices] == ["reopened"]
    assert closed.reopened == driver.close(3).reopened
    assert closed.reopened == driver.session(3, phase=common.PHASE_OPEN, version=2)
    assert driver.standing().phase == common.PHASE_CLOSED


def test_a_close_is_held_until_the_bell_has_rung(driver, clock):
    driver.launch(), driver.open(3)
    for day, hour, minute in ((2, 18, 0), (3, 15, 59)):
        clock.set(datetime(2024, 1, day, hour, minute, tzinfo=EASTERN))
        early = driver.close(3)
        assert (early.held, early.session.checks[-1].rule) == (True, "before_bell")
    clock.advance(60)
    assert driver.close(3).recorded
    with pytest.raises(PreconditionError, match="market closes at 16:00:00 ET on 2024-01-04"):
        driver.backfill(4)
