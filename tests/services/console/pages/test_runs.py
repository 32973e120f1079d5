"""Runs are followed and decided through the console, with the roles of whoever is signed in."""

import polars as pl
import pytest

from indexloom.inputs.tables import Tables
from indexloom.v1 import runs_pb2 as pb
from tests.support.calculation import jan, price, value
from tests.support.console import MARKUP


@pytest.fixture(scope="module")
def held(floor):
    """A held review that no test may decide."""
    return floor.held_review(starter="operator-b")


@pytest.fixture(scope="module")
def approver(floor):
    return floor.visitor("approver")


def test_a_held_run_shows_its_steps_and_the_failed_check(approver, held):
    page = approver.get(f"/runs/{held.id}")
    steps = [found["class"] for found in page.find("li") if "class" in found]
    assert steps == ["succeeded"] * 4 + ["held"]
    assert "Announce Waits for approval" in page.text
    [(index, check, reason)] = page.rows("breaches")
    assert (index, check) == (held.family, "Turnover")
    assert f"{value('DDD', 9) / value('AAA BBB DDD', 9):.1%}; the limit is 10%" in reason


def test_the_proposal_sets_the_pro_forma_against_todays_weights(approver, held):
    page = approver.get(f"/runs/{held.id}/proposal")

    def weight(symbol, members):
        return f"{value(symbol, 9) / value(members, 9) * (symbol in members):.3%}"

    assert [(row[0][:3], row[3], row[4]) for row in page.rows("pro-forma")] == [
        (symbol, weight(symbol, "AAA BBB CCC"), weight(symbol, "AAA BBB DDD"))
        for symbol in ("AAA", "BBB", "DDD", "CCC")
    ]
    assert [row[1] for row in page.rows("checks") if row[0] == "Fail"] == ["Turnover"]


def test_the_list_is_filtered_and_the_menu_counts_held_runs(approver, held):
    def kinds(**filters):
        return [row[0] for row in approver.get("/runs", family=held.family, **filters).rows("runs")]

    assert kinds() == ["Rebalance", "Close", "Open", "Onboarding"]
    assert kinds(state="held") == ["Rebalance"]
    assert kinds(kind="open") == ["Open"]
    assert "No run matches" in approver.get("/runs", state="running").text
    assert approver.get("/runs", state="asleep").status == 400
    assert approver.get("/runs/held").text == "1 held"


@pytest.mark.parametrize(
    ("user", "action", "fields", "status", "cause"),
    [
        ("operator-b", "approve", {}, 403, "someone else must approve it"),
        ("operator-a", "approve", {}, 403, "needs the role approver"),
        ("operator-a", "reject", {"reason": "no"}, 403, "needs the role approver"),
        ("approver", "cancel", {}, 403, "needs the role operator"),
        ("approver", "reject", {"reason": "  "}, 400, "needs a reason"),
        ("approver", "approve", {"attempt": "2"}, 409, "is in attempt 1, not 2"),
        ("approver", "approve", {"attempt": "0"}, 400, "Attempt: input should be greater"),
        ("approver", "publish", {}, 400, "Action: input should be"),
        ("approver", "approve", {"form_key": ""}, 403, "belongs to another sign-in"),
        ("approver", "approve", {"form_key": "é"}, 403, "belongs to another sign-in"),
    ],
)
def test_a_refused_decision_changes_nothing(floor, held, user, action, fields, status, cause):
    page = floor.visitor(user).decide(held, action, **fields)
    assert page.status == status
    assert cause in page.text
    assert floor.settled(held) == held


@pytest.mark.parametrize("origin", ["http://elsewhere.example", "http://127.0.0.1:1", "null", None])
def test_a_form_from_another_site_is_refused_even_with_its_key(floor, approver, held, origin):
    headers = {"Origin": origin} if origin else {"Accept": "text/html"}
    assert approver.decide(held, "approve", headers=headers).status == 403
    assert floor.settled(held) == held


def test_one_persons_form_key_does_not_serve_another(floor, approver, held):
    key = floor.visitor("operator-a").get("/").fields["form_key"]
    assert approver.decide(held, "approve", form_key=key).status == 403
    stranger = floor.visitor().post(f"/runs/{held.id}", form_key=key, action="approve", attempt=1)
    assert stranger.status == 403
    assert floor.settled(held) == held


@pytest.mark.parametrize(
    ("user", "offered"),
    [
        ("approver", ["approve", "reject"]),
        ("operator-a", ["cancel"]),
        ("operator-b", ["reject", "cancel"]),
    ],
)
def test_people_are_offered_what_they_may_do(floor, held, user, offered):
    buttons = floor.visitor(user).get(f"/runs/{held.id}").find("button", name="action")
    assert [button["value"] for button in buttons if "disabled" not in button] == offered


def test_an_approval_is_recorded_once_under_the_approvers_name(floor, approver):
    run = floor.held_review()
    form = approver.get(f"/runs/{run.id}").fields | {"action": "approve", "reason": MARKUP}
    for _ in range(2):
        page = approver.post(f"/runs/{run.id}", **form)
        assert page.status == 200
    assert MARKUP in page.text
    assert not page.find("img", src="x")
    run = floor.settled(run)
    assert run.state == pb.RUN_STATE_SUCCEEDED
    approvals = [(each.actor, each.reason) for each in run.events if each.action == "approved"]
    assert approvals == [("approver", MARKUP)]


def test_a_rejected_run_publishes_nothing_and_can_be_retried_and_cancelled(floor, approver):
    run, operator = floor.held_review(), floor.visitor("operator-a")
    page = approver.decide(run, "reject", reason="too much turnover")
    assert "Announce Not run" in page.text
    assert "No review is pending" in approver.get(f"/indexes/{run.family}/pro-forma").text
    operator.decide(run, "retry")
    assert floor.settled(run).attempt == 2
    operator.decide(run, "cancel", reason="next month")
    decisions = [
        (each.action, each.actor, each.reason)
        for each in floor.settled(run).events
        if each.action not in ("started", "held")
    ]
    assert decisions == [
        ("rejected", "approver", "too much turnover"),
        ("retried", "operator-a", ""),
        ("cancelled", "operator-a", "next month"),
    ]


def test_a_failed_run_names_its_step_and_cause(floor, approver):
    book = 'family = "TIGHT"\nindexes = [{ symbol = "TIGHT" }]\n'
    book += 'weighting = { by = "market_cap", caps = [{ max = 0.1 }] }'
    floor.services.resources.reference.add_rulebooks({"tight.toml": book})
    order = pb.RunOrder(kind=pb.RUN_KIND_LAUNCH, index="TIGHT", day="2024-01-02")
    run = floor.settled(floor.runs("operator-a").stub.StartRun(pb.StartRunRequest(order=order)).run)
    page = approver.get(f"/runs/{run.id}")
    assert "Weighting Failed Checks Not run" in page.text
    assert f"Failed at {run.failure.message}" in page.text
    assert "No proposal" in approver.get(f"/runs/{run.id}/proposal").text
    assert "Dismissed by" in floor.visitor("operator-a").decide(run, "dismiss", reason="trial").text


def test_a_restatement_shows_the_closes_that_change(floor, approver):
    symbol, reference = floor.launch(), floor.services.resources.reference

    def correct(close):
        row = pl.DataFrame([{"date": jan(8), "symbol": "CCC", "close": close}])
        reference.load(Tables(prices=row), "vendor error", correct=True)

    correct(price("CCC", 8) + 1)
    order = pb.RunOrder(kind=pb.RUN_KIND_RESTATEMENT, index=symbol, reason="vendor error")
    run = floor.runs("operator-a").start(order)
    correct(price("CCC", 8))
    rows = approver.get(f"/runs/{run.id}/proposal").rows("restated")
    approver.decide(run, "reject", reason="the vendor was right")
    change = f"{1e4 * 300 / value('AAA BBB CCC', 8):+.3f}"
    assert [(row[0], row[4]) for row in rows if row[1] == symbol] == [("2024-01-08", change)]


def test_a_large_family_is_read_batch_by_batch(floor, approver):
    symbols = {f"W{number:02}" for number in range(52)}
    book = 'family = "WIDE"\nweighting.by = "market_cap"\nchecks.always_approve = true\n'
    book += "".join(f'[[indexes]]\nsymbol = "{symbol}"\n' for symbol in sorted(symbols))
    floor.services.resources.reference.add_rulebooks({"wide.toml": book})
    order = pb.RunOrder(kind=pb.RUN_KIND_LAUNCH, index="WIDE", day="2024-01-02")
    run = floor.runs("operator-a").start(order)
    path = f"/runs/{run.id}/proposal"
    first, second = approver.get(path), approver.get(path, batch=1, index="W51")
    approver.decide(run, "reject", reason="only a trial")
    assert first.find("a", href="?batch=1")
    assert {row[0] for page in (first, second) for row in page.rows(None)} == symbols
    assert "Batch 2 of 2" in second.text
    assert "W51: pro-forma against" in second.text
    assert approver.get(path, batch=2).status == 404


def test_an_unknown_run_is_not_found(approver):
    assert approver.get("/runs/none").status == 404


def test_a_held_close_shows_its_level_and_needs_a_tick_once_its_price_is_corrected(floor, approver):
    reference, runs = floor.services.resources.reference, floor.runs("operator-a")
    reference.add_rulebooks({"late.toml": 'family = "LATE"\nweighting.by = "equal"'})

    def correct(close):
        row = pl.DataFrame([{"date": jan(9), "symbol": "EEE", "close": close}])
        return reference.load(Tables(prices=row), MARKUP, correct=True).version

    runs.start(pb.RunOrder(kind=pb.RUN_KIND_LAUNCH, index="LATE", day="2024-01-08"))
    runs.start(pb.RunOrder(kind=pb.RUN_KIND_OPEN, index="LATE"))
    correct(2 * price("EEE", 8))
    run = runs.start(pb.RunOrder(kind=pb.RUN_KIND_CLOSE, index="LATE"))
    latest = correct(price("EEE", 9))
    level = 200 * (2 + sum(price(s, 9) / price(s, 8) for s in ("AAA", "BBB", "CCC", "DDD")))
    page = approver.get(f"/runs/{run.id}/proposal")
    assert page.rows("proposed")[0][:3] == ["LATE", "1,000.00", f"{level:,.2f}"]
    assert page.rows("contributions")[0][::5] == ["EEE", "+200.00"]
    newer = approver.get(f"/runs/{run.id}/newer-data")
    assert "The proposal is out of date" in newer.text
    assert MARKUP in newer.text
    assert newer.find("input", name="despite_version", value=str(latest))
    assert approver.decide(run, "approve").status == 409
    assert approver.decide(run, "approve", despite_version=latest).status == 200
    assert floor.settled(run).state == pb.RUN_STATE_SUCCEEDED
