import pytest

from indexloom.errors import InputError, NotFoundError
from indexloom.rpc.paging import all_pages
from indexloom.v1 import calculation_pb2 as pb
from indexloom.v1 import common_pb2 as common
from indexloom_runtime.reference.cache import ReferenceCache
from indexloom_services.calculation.record import reading
from indexloom_services.calculation.record.opened import OpenedStates
from tests.support.calculation import BOOK, SHARES, Driver, jan, price, succeeded, value
from tests.support.services import local_services

OLD, NEW = "AAA BBB CCC", "AAA BBB DDD"
INDEX_TESTS = (
    "[index_tests]\nconcentration = { max_weight = 0.5, max_top_weight = 1.0, months = [1] }"
)


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    """TOP is open on the 18th, and TWO is just launched."""
    with local_services(tmp_path_factory.mktemp("reading")) as services:
        driver = Driver(services, book=BOOK + INDEX_TESTS)
        driver.load(
            actions={"ex_date": jan(16), "symbol": "BBB", "type": "dividend", "amount": 0.5}
        )
        driver.load(
            actions={"ex_date": jan(17), "symbol": "DDD", "type": "dividend", "amount": 0.1}
        )
        driver.load(actions={"ex_date": jan(18), "symbol": "AAA", "type": "split", "ratio": 2.0})
        driver.launch("TOP"), driver.backfill(17), driver.launch("TWO"), driver.open(18)
        yield driver


@pytest.mark.parametrize(
    ("method", "field", "filters"),
    [
        ("ListSessions", "sessions", {"index": "TOP"}),
        ("ListReviews", "reviews", {"index": "TOP"}),
        ("ListJournal", "entries", {"index": "TOP"}),
        ("ListJournal", "entries", {"index": "TOP", "symbol": "ddd"}),
        ("ListDecisions", "decisions", {"index": "TOP"}),
        ("ListDecisions", "decisions", {"index": "TOP", "symbol": "DDD"}),
        ("ListStandings", "standings", {"family": "SMALL"}),
    ],
)
def test_pages_add_up_to_the_whole_list(driver, method, field, filters):
    def pages(size):
        request = getattr(pb, f"{method}Request")(page_size=size, **filters)
        found = all_pages(getattr(driver.calculation, method), request)
        return [list(getattr(page, field)) for page in found]

    [whole] = pages(0)
    assert len(whole) > 1
    for size in (1, 3):
        assert pages(size) == [whole[n : n + size] for n in range(0, len(whole), size)]


def test_a_page_of_large_records_ends_early(driver, monkeypatch):
    whole = driver.sessions(last_day="2024-01-04")
    monkeypatch.setattr(reading, "_PAGE_BYTES", 1)
    assert len(driver.calculation.ListSessions(pb.ListSessionsRequest(index="TOP")).sessions) == 1
    assert driver.sessions(last_day="2024-01-04") == whole


def test_sessions_are_found_by_day_and_phase(driver):
    def get(**terms):
        request = pb.GetSessionsRequest(indexes=["TOP"], **terms)
        state = succeeded(driver.calculation.GetSessions(request))[0].session.state
        return state.day, state.phase

    assert get() == ("2024-01-18", common.PHASE_OPEN)
    assert get(phase=common.PHASE_CLOSED) == ("2024-01-17", common.PHASE_CLOSED)
    assert get(day="2024-01-03") == ("2024-01-03", common.PHASE_CLOSED)
    assert get(day="2024-01-03", phase=common.PHASE_OPEN) == ("2024-01-03", common.PHASE_OPEN)
    with pytest.raises(NotFoundError, match="no close on 2024-01-18"):
        get(day="2024-01-18", phase=common.PHASE_CLOSED)
    with pytest.raises(NotFoundError, match="no version 2 of the session on 2024-01-03"):
        get(day="2024-01-03", version=2)
    with pytest.raises(NotFoundError, match="no index 'NONE'"):
        driver.sessions("NONE")
    with pytest.raises(InputError, match="is before first_day"):
        driver.sessions(first_day="2024-01-05", last_day="2024-01-04")


def test_a_close_carries_the_index_wide_tests(driver):
    largest = max(driver.session(3).findings, key=lambda finding: finding.outcome)
    assert (largest.outcome, largest.limit) == (common.OUTCOME_FAIL, 0.5)
    assert largest.value == pytest.approx(value("AAA", 3) / value(OLD, 3))


def test_the_live_path_sees_the_latest_states_and_what_changed(driver):
    resources = driver.services.resources
    states = OpenedStates(resources.database, ReferenceCache(resources))
    heads = states.heads()
    assert {index: (head.day, head.phase) for index, head in heads.items()} == {
        "TOP": (jan(18), "open"),
        "TWO": (jan(2), "closed"),
    }
    assert list(states.heads(since=heads["TWO"].changed)) == ["TOP"]
    assert states.heads(since=states.watermark()) == {}
    loaded = {opened.index: opened for opened in states.load(["TOP", "TWO", "NONE"])}
    top = loaded["TOP"]
    assert top.listings is loaded["TWO"].listings
    assert top.listings.ids[top.columns].tolist() == NEW.split()
    assert top.index_shares == pytest.approx([1000, 400, 200])
    assert top.prices == pytest.approx([price("AAA", 17) / 2, price("BBB", 17), price("DDD", 17)])


@pytest.mark.parametrize(("series", "cash"), [("TOP", 0), ("TOPT", 400 * 0.5)])
def test_contributions_add_up_to_the_move(driver, series, cash):
    move = driver.services.cli("explain", series, "--date", "2024-01-16", "--json").json()
    before = 100 * value(OLD, 12) / value(OLD, 2)
    divisor = value(NEW, 12) / before
    points = {s: SHARES[s] * (price(s, 16) - price(s, 12)) / divisor for s in NEW.split()}
    assert {part["symbol"]: part["points"] for part in move["contributions"]} == pytest.approx(
        points
    )
    assert (move["dividend_points"], move["other_points"]) == pytest.approx(
        (cash / divisor, 0), abs=1e-11
    )
    assert move["level_after"] - before == pytest.approx(sum(points.values()) + cash / divisor)
    assert move["divisor_before"] == pytest.approx(value(OLD, 2) / 100)
    assert [entry["event"] for entry in move["journal"]][:3] == ["review", "addition", "removal"]


def test_a_level_is_explained_for_people(driver):
    text = driver.services.cli("explain", "top").stdout
    assert text.startswith("TOP on 2024-01-17")
    assert text.index("DDD") < text.index("AAA") < text.index("BBB") < text.index("total")
    missing = driver.services.cli("explain", "TOP", "--date", "2024-01-18")
    assert (missing.exit_code, "no close on 2024-01-18" in missing.stderr) == (2, True)


def test_a_security_is_explained_by_the_review_in_force_and_events_since(driver):
    def story(symbol, day):
        return driver.services.cli(
            "explain", "TOP", "--symbol", symbol, "--date", jan(day), "--json"
        ).json()

    member = story("aaa", 18)
    assert member["weight"] == pytest.approx(value("AAA", 17) / value(NEW, 17))
    assert member["stages"][-1]["weight"] == pytest.approx(value("AAA", 5) / value(NEW, 5))
    assert [entry["event"] for entry in member["journal"]] == ["split"]

    # January's review is announced by the 12th, but not in force until the 16th.
    waiting, dropped = story("DDD", 12), story("CCC", 16)
    assert (waiting["member"], waiting["review"]["selection"]) == (False, "2024-01-02")
    assert (dropped["member"], dropped["review"]["selection"]) == (False, "2024-01-05")
    assert waiting["summary"].endswith("The next review adds it at the open of 2024-01-16.")
    assert waiting["pending_decisions"][-1]["outcome"] == "in"
    for out in (waiting, dropped):
        [rank] = [d for d in out["decisions"] if d["outcome"] == "fail"]
        assert (rank["value"], rank["limit"]) == ("4", "3")
        assert rank["reason"] in out["summary"]
    unknown = driver.services.cli("explain", "TOP", "--symbol", "ZZZ")
    assert (unknown.exit_code, "no security 'ZZZ'" in unknown.stderr) == (2, True)


def test_the_journal_command_filters_by_day_and_ticker(driver):
    rows = driver.services.cli(
        "journal", "SMALL", "--to", "2024-01-16", "--symbol", "DDD", "--json"
    ).json()
    assert {(row["date"], row["symbol"], row["event"]) for row in rows} == {
        ("2024-01-16", "DDD", "addition")
    }


def test_the_journal_can_start_from_its_latest_day(driver):
    request = pb.ListJournalRequest(index="TOP", last_day="2024-01-16", newest_first=True)
    events = [entry.event for entry in driver.calculation.ListJournal(request).entries]
    assert events == ["review", "addition", "removal", "dividend", "start", "start"]
