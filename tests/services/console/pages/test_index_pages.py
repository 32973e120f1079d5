"""An index's tabs and the question of why, on an index that real chains have calculated."""

import json

import pytest

from tests.support.calculation import price, value
from tests.support.console import MARKUP

MEMBERS = "AAA BBB CCC"
FIRST_DIVISOR = value(MEMBERS, 2) / 100
# BBB's special dividend took 1 x 400 shares out of the index before the open of the 4th.
DIVISOR = FIRST_DIVISOR * (value(MEMBERS, 3) - 400) / value(MEMBERS, 3)


@pytest.fixture(scope="module")
def top(floor):
    """An index whose January review is announced."""
    run = floor.held_review(name=MARKUP)
    floor.runs("operator-a").approved(run, floor.services.as_user("approver"))
    return run.family


@pytest.fixture(scope="module")
def operator(floor):
    return floor.visitor("operator-a")


def test_the_overview_quotes_the_last_close(operator, top):
    close, before = value(MEMBERS, 9) / DIVISOR, value(MEMBERS, 8) / DIVISOR
    quote = f"{close:.2f} {close - before:+.2f} {close / before - 1:+.2%} Official 2024-01-09"
    assert quote in operator.get(f"/indexes/{top}").text
    assert operator.get(f"/indexes/{top.lower()}/quote").text == quote


def test_the_history_chart_gets_every_close(operator, top):
    [figure] = operator.get(f"/indexes/{top}/history").find("figure")
    assert json.loads(figure["data-points"]) == [
        [f"2024-01-{day:02}", pytest.approx(value(MEMBERS, day) / divisor)]
        for days, divisor in (((2, 3), FIRST_DIVISOR), ((4, 5, 8, 9), DIVISOR))
        for day in days
    ]


def test_a_session_without_live_levels_has_no_intraday_chart(operator, top):
    page = operator.get(f"/indexes/{top}/intraday")
    assert "No intraday levels" in page.text
    assert not page.find("figure")


@pytest.mark.parametrize(("day", "query"), [(9, {}), (3, {"day": "2024-01-03"})])
def test_weights_are_those_of_the_day_asked_for(operator, top, day, query):
    rows = operator.get(f"/indexes/{top}/weights", **query).rows("weights")
    assert [(row[1], row[3], row[4]) for row in rows] == [
        (s, f"{price(s, day):.2f}", f"{value(s, day) / value(MEMBERS, day):.3%}")
        for s in MEMBERS.split()
    ]


def test_the_journal_shows_the_divisor_change_latest_first(operator, top):
    rows = operator.get(f"/indexes/{top}/journal").rows("journal")
    assert [row[0] for row in rows] == sorted((row[0] for row in rows), reverse=True)
    assert rows[0][:7] == [
        "2024-01-04",
        top,
        "BBB",
        "Special dividend",
        f"{FIRST_DIVISOR:.6f}",
        f"{DIVISOR:.6f}",
        f"\N{MINUS SIGN}{1e4 * 400 / value(MEMBERS, 3):.2f}",
    ]
    assert "No entries for CCC" in operator.get(f"/indexes/{top}/journal", ticker="CCC").text


def test_coming_dates_and_actions(operator, top):
    page = operator.get(f"/indexes/{top}/coming")
    assert [row[:3] for row in page.rows("reviews")[:2]] == [
        ["2024-01-09", "2024-01-16", "2024-01-05"],
        ["2024-02-06", "2024-02-12", "2024-02-02"],
    ]
    assert "next run is the open of 2024-01-10" in page.text
    events = [row[:3] for row in operator.get(f"/indexes/{top}/actions").rows(None)]
    assert events[0] == ["2024-01-11", "AAA", "Split"]
    assert ["2024-01-16", "DDD", "Addition"] in events


def test_the_announced_review_has_its_pro_forma_and_its_notice(operator, top):
    rows = operator.get(f"/indexes/{top}/pro-forma").rows("pro-forma")
    assert [row[0] for row in rows] == ["AAA", "BBB", "DDD Add", "CCC Drop"]
    notices = operator.get(f"/indexes/{top}/announcements").text
    assert f"{top} review for the open of 2024-01-16" in notices
    assert "Adds: DDD. Drops: CCC." in notices


def test_why_tells_the_standing_verdict_and_the_announced_one(operator, top):
    leaving = operator.get("/why", index=top, ticker="ccc").text
    assert f"CCC is in {top} on 2024-01-09 at {value('CCC', 9) / value(MEMBERS, 9):.4%}" in leaving
    assert "drops it at the open of 2024-01-16" in leaving
    joining = operator.get("/why", index=top, ticker="DDD")
    assert f"DDD is out of {top}" in joining.text
    verdicts = [row[0] for row in joining.rows("verdicts") if row[1] == "Membership"]
    assert verdicts == ["Out", "In"]
    assert (
        "announced review"
        not in operator.get("/why", index=top, ticker="DDD", day="2024-01-03").text
    )


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/indexes/NONE", 404, "No index 'NONE' has been launched"),
        ("/indexes/{top}/weights?day=2024-01-06", 404, "has no weights on 2024-01-06"),
        ("/indexes/{top}/weights?day=tomorrow", 400, "'tomorrow'"),
        ("/indexes/{top}/weights?page=0", 400, "Page: input should be greater"),
        ("/indexes/{top}/announcements?before=x", 400, "token"),
        ("/why?index={top}&ticker=ZZZ", 404, "has no security 'ZZZ'"),
        ("/nowhere", 404, "no such page"),
    ],
)
def test_a_bad_request_gets_a_page_that_names_the_cause(operator, top, path, status, cause):
    page = operator.get(path.format(top=top))
    assert page.status == status
    assert cause in page.text


def test_a_refused_question_stays_in_its_form(operator, top):
    page = operator.get("/why", index=top, ticker=MARKUP)
    assert page.status == 404
    assert page.find("input", name="ticker", value=MARKUP)
    assert not page.find("img", src="x")


@pytest.mark.parametrize("path", ["/", "/indexes/{top}", "/why"])
def test_an_index_name_stays_text(operator, top, path):
    page = operator.get(path.format(top=top))
    assert MARKUP in page.text
    assert not page.find("img", src="x")


def test_a_subscriber_sees_only_what_is_published(floor, top):
    subscriber = floor.visitor("subscriber")
    for tab in ("", "/weights", "/pro-forma", "/announcements", "/history"):
        assert subscriber.get(f"/indexes/{top}{tab}").status == 200
    offered = {link["href"] for link in subscriber.get(f"/indexes/{top}").find("a")}
    for path in (f"/indexes/{top}/journal", f"/indexes/{top}/coming", "/runs"):
        assert path not in offered
        refusal = subscriber.get(path)
        assert refusal.status == 403
        assert "needs the role approver or operator, and subscriber has subscriber" in refusal.text
    assert subscriber.get("/why", index=top, ticker="AAA").status == 403
