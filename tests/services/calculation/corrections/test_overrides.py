import pytest

from indexloom.v1 import calculation_pb2 as pb
from tests.support.calculation import BOOK, Driver, jan, levels_of, price, value
from tests.support.services import local_services

OLD = "AAA BBB CCC"


def override(driver, words, reason="Committee decision"):
    return driver.services.cli("override", *words.split(), "--reason", reason)


def stored(driver, words, **more):
    result = override(driver, words, **more)
    assert result.exit_code == 0, result.stderr
    return result


def shares(result):
    holdings = result.session.state.holdings
    return dict(zip(holdings.symbols, holdings.index_shares, strict=True))


@pytest.fixture(scope="module")
def closed_on_the_16th(tmp_path_factory):
    with local_services(tmp_path_factory.mktemp("overrides")) as services:
        driver = Driver(services)
        driver.launch(), driver.backfill(16)
        yield driver


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("add NONE EEE --date 2024-01-17", "unknown index 'NONE'"),
        ("add TOP ZZZ --date 2024-01-17", "no security 'ZZZ'"),
        ("add TOP AAA --date 2024-01-17", "a member already"),
        ("add TOP EEE --date soon", "must be a date"),
        ("add TOP EEE --date 2024-01-17 --index-shares -1", "index_shares"),
        ("add TOP EEE --date 2024-01-16", "open of 2024-01-16, which TOP has already taken"),
        ("add TOP EEE --date 2024-01-02 --backdated", "launched on 2024-01-02"),
        ("remove TOP CCC --date 2024-01-17", "not a member"),
        ("remove SMALL CCC --date 2024-01-17", "not a member"),
        ("remove TOP AAA --date 2024-01-17 --price 0", "close of 2024-01-16, which TOP has"),
        ("remove TOP AAA --date 2024-01-18 --price nan", "price must be a number"),
        ("substitute TOP EEE CCC --date 2024-01-17", "not a member"),
        ("nominate TOP AAA EEE --date 2024-01-17", "no sector of the rule book lists AAA"),
        ("postpone TOP --date 2024-03-01 --until 2024-03-28", "no review is due in March 2024"),
        ("postpone TOP --date 2024-02-01 --until 2024-02-09", "give a later day"),
        ("postpone TOP --date 2024-01-12 --until 2024-01-31", "open of 2024-01-16, which"),
        ("postpone TOP --date 2024-01-30 --until 2024-01-31", "before the postponement's date"),
        ("treat TOP AAA rights ignore --date 2024-01-17", "AAA has no rights going ex"),
        ("treat TOP AAA rights add_child --date 2024-01-17", "does not suit"),
        ("withdraw TOP --symbol AAA", "no such override"),
    ],
)
def test_a_mistaken_override_is_refused_and_not_stored(closed_on_the_16th, words, complaint):
    driver = closed_on_the_16th
    result = override(driver, words)
    assert (result.exit_code, complaint in result.stderr) == (2, True), result.stderr
    assert driver.reference.tables(names=["overrides"]).overrides.is_empty()


def test_additions_substitutions_and_removals_apply_at_their_opens(driver):
    driver.launch()
    version = driver.reference.version()
    assert "Nothing was stored" in stored(driver, "add top eee --date 2024-01-03 --dry-run").stdout
    assert driver.reference.version() == version
    for _ in range(2):
        stored(driver, "add top eee --date 2024-01-03 --index-shares 50", reason="<b>[red]=1+1")
    assert "withdraw it first" in override(driver, "add TOP EEE --date 2024-01-03").stderr
    stored(driver, "substitute TOP EEE DDD --date 2024-01-04")  # EEE is not a member yet
    stored(driver, "remove SMALL CCC --date 2024-01-05 --price 0")

    listed = driver.services.cli("override", "list", "TOP", "--json").json()
    assert [(row["index"], row["type"], row["author"], row["price"]) for row in listed] == [
        ("TOP", "add", "operator-a", None),
        ("TOP", "substitute", "operator-a", None),
        ("SMALL", "remove", "operator-a", 0),
    ]
    assert "<b>[red]=1+1" in driver.services.cli("override", "list").stdout
    assert len(driver.services.cli("override", "list", "TWO", "--json").json()) == 1

    opened = driver.open(3)
    assert shares(opened)["EEE"] == 50
    assert opened.session.journal[0].reason == "override by operator-a: <b>[red]=1+1"
    level = levels_of(driver.close(3).session)["TOP"]
    entrant = 50 * price("EEE", 3) / price("DDD", 3)
    assert shares(driver.open(4))["DDD"] == pytest.approx(entrant)
    # The index takes the loss of CCC in the close before it leaves.
    growth = (value("AAA BBB", 4) + entrant * price("DDD", 4)) / (
        value(OLD, 3) + 50 * price("EEE", 3)
    )
    assert levels_of(driver.close(4).session)["TOP"] == pytest.approx(level * growth)
    assert list(shares(driver.open(5))) == ["AAA", "BBB", "DDD"]


def test_a_review_is_postponed_after_its_announcement(driver):
    driver.run(10)
    stored(driver, "postpone SMALL --date 2024-01-12 --until 2024-01-17")
    request = pb.ListReviewDatesRequest(index="TOP", first_day="2024-01-17", last_day="2024-12-31")
    coming = driver.calculation.ListReviewDates(request).reviews
    assert [dates.effective for dates in coming] == ["2024-01-18", "2024-02-12"]
    driver.step_through(17)
    assert driver.session(17).state.holdings.symbols == OLD.split()
    assert driver.revise().review.provenance.reason == "the review now takes effect on 2024-01-18"
    assert "already taken" in override(driver, "withdraw SMALL --type postpone").stderr
    assert list(shares(driver.open(18))) == ["AAA", "BBB", "DDD"]


@pytest.mark.slow
def test_a_backdated_override_and_its_withdrawal_go_through_restatements(driver):
    driver.load(
        actions={"ex_date": jan(3), "symbol": "AAA", "type": "special_dividend", "amount": 4.0}
    )
    driver.run(4)
    published = driver.levels()
    words = "treat TOP AAA special_dividend ignore --date 2024-01-03 --backdated"
    assert "indexloom restate TOP" in stored(driver, words).stdout
    driver.restate()
    assert levels_of(driver.session(4))["TOP"] == pytest.approx(100 * value(OLD, 4) / value(OLD, 2))
    stored(driver, "withdraw TOP --symbol AAA --backdated")
    driver.restate()
    assert driver.levels() == published
    assert driver.session(4).provenance.version == 3


@pytest.mark.slow
def test_a_nominee_succeeds_a_listed_security_at_the_next_review(services):
    book = BOOK.replace("[selection]\ncount = 3", '[sectors.funds]\nsymbols = ["AAA", "CCC"]')
    driver = Driver(services, book=book.replace("selection.count = 2", ""))
    driver.launch()
    stored(driver, "nominate TOP CCC EEE --date 2024-01-03")
    assert driver.backfill(12).session.state.holdings.symbols == ["AAA", "CCC"]
    assert list(shares(driver.open(16))) == ["AAA", "EEE"]


@pytest.mark.slow
def test_an_open_on_inputs_older_than_an_override_says_so(driver):
    driver.launch()
    fixed = driver.reference.version()
    stored(driver, "remove TOP CCC --date 2024-01-03")
    opened = driver.open(3, input_version=fixed)
    assert "CCC" in shares(opened)
    assert [notice.code for notice in opened.session.notices] == ["override_missed"]
    assert "CCC" not in shares(driver.open(3, correction=True))
