import pytest

from indexloom.errors import AccessError, InputError, NotFoundError, PreconditionError
from indexloom.v1 import calculation_pb2 as pb
from indexloom.v1 import common_pb2 as common
from indexloom.v1.calculation_pb2_grpc import CalculationServiceStub
from tests.support.calculation import (
    BOOK,
    JANUARY,
    SESSIONS,
    Driver,
    jan,
    levels_of,
    small_market,
    succeeded,
    value,
)

OLD, NEW = "AAA BBB CCC", "AAA BBB DDD"


def withdraw(driver, reason="committee decision"):
    request = pb.WithdrawReviewsRequest(indexes=["TOP"], announcement="2024-01-09", reason=reason)
    return succeeded(driver.calculation.WithdrawReviews(request))[0]


def members(result):
    return " ".join(result.session.state.holdings.symbols)


@pytest.mark.integration
def test_a_review_is_previewed_staged_and_takes_effect_at_its_open(driver):
    driver.run(8), driver.open(9), driver.close(9)
    review = driver.review()
    [checked] = succeeded(driver.calculation.CheckReviews(pb.CheckReviewsRequest(reviews=[review])))
    preview = checked.preview
    assert (preview.adds, preview.drops, preview.needs_approval) == (["DDD"], ["CCC"], False)
    assert preview.turnover == pytest.approx(value("DDD", 9) / value(NEW, 9))
    for side, held in (("weight_before", OLD), ("weight_after", NEW)):
        weights = {
            line.symbol: getattr(line, side) for line in preview.lines if getattr(line, side)
        }
        assert weights == pytest.approx({s: value(s, 9) / value(held, 9) for s in held.split()})

    assert not driver.stage(review, validate_only=True).recorded
    assert not driver.standing().staged
    assert [driver.stage(review).recorded, driver.stage(review).recorded] == [True, False]
    assert driver.standing().staged == [pb.StagedReview(dates=JANUARY, version=1)]

    driver.run(12)
    opened = driver.open(16)
    assert (members(opened), opened.session.review) == (NEW, JANUARY)
    assert (driver.standing().staged, driver.standing().last_announcement) == ([], "2024-01-09")
    expected = 100 * value(OLD, 12) / value(OLD, 2) * value(NEW, 16) / value(NEW, 12)
    assert levels_of(driver.close(16).session)["TOP"] == pytest.approx(expected, rel=1e-14)
    assert not driver.stage(review).recorded, "a late second delivery changes nothing"
    with pytest.raises(PreconditionError, match="already fallen due"):
        withdraw(driver)
    with pytest.raises(PreconditionError, match="has already opened on 2024-01-16"):
        driver.stage(driver.review(constituents=common.GivenConstituents(symbols=["EEE"])))


def test_a_staged_review_can_be_replaced_and_withdrawn(driver):
    driver.run(9)
    first = driver.review()
    driver.stage(driver.review(constituents=common.GivenConstituents(symbols=["DDD", "EEE"])))
    assert not driver.stage(first).recorded, "a late second delivery must not undo the replacement"
    assert driver.standing().staged[0].version == 2
    with pytest.raises(InputError, match="reason is required"):
        withdraw(driver, " ")
    assert [withdraw(driver).recorded, withdraw(driver).recorded] == [True, False]
    assert driver.stage(first).review.withdrawn, "nor the withdrawal"

    driver.run(12)
    assert members(driver.open(16)) == OLD
    request = pb.ListReviewsRequest(index="TOP", first_day="2024-01-09", include_superseded=True)
    versions = driver.calculation.ListReviews(request).reviews
    assert [(r.preview.adds, r.withdrawn) for r in versions] == [
        (["DDD"], False),
        (["DDD", "EEE"], False),
        (["DDD", "EEE"], True),
    ]


def test_a_review_that_fails_at_the_open_leaves_the_composition_in_force(services):
    book = BOOK.replace("count = 3", "count = 3\nreconstitute = false")
    driver = Driver(services, book=book.replace('by = "market_cap"', "caps = [{ max = 0.4 }]"))
    driver.run(9)
    driver.stage(driver.review())
    driver.load(actions={"ex_date": jan(11), "symbol": "CCC", "type": "delisting"})
    driver.run(12)
    opened = driver.open(16)
    assert (members(opened), opened.recorded, driver.standing().staged) == ("AAA BBB", True, [])
    assert "the cap of 40% cannot be met" in opened.session.review_failure
    assert [notice.code for notice in opened.session.notices] == ["review_failed"]


def test_a_review_whose_choices_are_all_removed_leaves_no_members(driver):
    driver.run(9)
    driver.stage(driver.review(constituents=common.GivenConstituents(symbols=["EEE"])))
    driver.load(actions={"ex_date": jan(11), "symbol": "EEE", "type": "delisting"})
    driver.run(12)
    opened = driver.open(16)
    assert (members(opened), opened.recorded) == ("", True)


def test_a_pro_forma_is_revised_only_when_it_has_changed(driver):
    driver.run(10)
    unchanged = driver.revise()
    assert (unchanged.recorded, unchanged.current.day) == (False, "2024-01-10")

    driver.load(actions={"ex_date": jan(11), "symbol": "DDD", "type": "split", "ratio": 2.0})
    driver.run(11)
    assert not driver.revise(validate_only=True).recorded
    revised = driver.revise()
    shares = {line.symbol: line.index_shares for line in revised.review.preview.lines}
    assert (revised.recorded, shares["DDD"]) == (True, pytest.approx(400))
    again = driver.revise()
    assert (again.recorded, again.review.provenance.version) == (False, 2)


@pytest.mark.slow
def test_a_revision_from_corrected_data_waits_for_approval_if_the_book_asks(services):
    driver = Driver(services, book=BOOK + "[checks]\nalways_approve = true")
    driver.run(10)
    driver.load(shares={"date": SESSIONS[0], "symbol": "EEE", "shares": 1000.0})
    held = driver.revise()
    assert (held.held, held.review.preview.adds) == (True, ["EEE"])
    assert driver.standing().staged[0].version == 1
    assert driver.revise(approved=True).recorded
    driver.run(12)
    assert members(driver.open(16)) == "AAA BBB EEE"


def test_a_review_needs_its_data_and_a_sound_pro_forma(services):
    driver = Driver(services, small_market(SESSIONS[:3]))
    with pytest.raises(PreconditionError, match="needs the prices of 2024-01-05"):
        driver.propose(JANUARY)
    with pytest.raises(NotFoundError, match="unknown index 'NONE'"):
        driver.propose(JANUARY, "NONE")
    with pytest.raises(InputError, match="TOPT is a series of the index TOP"):
        driver.propose(JANUARY, "TOPT")

    driver.reference.load(small_market())
    driver.run(8)
    with pytest.raises(PreconditionError, match="has no close on 2024-01-09"):
        driver.stage(driver.propose(JANUARY, state=driver.session(8).state))
    driver.run(9)
    faults = [
        ("securities", "ZZZ", "unknown security 'ZZZ'"),
        ("securities", "AAA", "once each, in order"),
        ("index_shares", float("nan"), "must be positive"),
    ]
    for field, last, complaint in faults:
        review = driver.review()
        getattr(review.pro_forma, field)[-1] = last
        with pytest.raises(InputError, match=complaint):
            driver.stage(review)

    operator = CalculationServiceStub(services.as_user("operator-a").channels.get("calculation"))
    with pytest.raises(AccessError):  # it would pass by the run's approval
        operator.StageReviews(pb.StageReviewsRequest(reviews=[driver.review()]))


def test_caps_that_cannot_be_met_fail_the_weighting(services):
    book = BOOK.replace('by = "market_cap"', 'by = "market_cap"\ncaps = [{ max = 0.4 }]')
    driver = Driver(services, book=book)
    stages = driver.propose(JANUARY, "TOP").pro_forma.stages
    rest = [0.6 * value(symbol, 5) / value("BBB DDD", 5) for symbol in ("BBB", "DDD")]
    assert stages[-1].weights == pytest.approx([0.4, *rest])
    with pytest.raises(PreconditionError, match="40"):
        driver.propose(JANUARY, "TWO")
