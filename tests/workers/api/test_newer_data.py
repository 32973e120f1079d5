"""What an approver is shown, and what it takes to approve figures that are out of date."""

from datetime import date

import polars as pl
import pytest

from indexloom.errors import InputError, PreconditionError
from indexloom.inputs.tables import Tables
from indexloom.v1 import runs_pb2 as pb
from indexloom_cli.runs.client import Runs
from tests.support import trio
from tests.support.operations import prices, state

DAY = date(2024, 3, 1)


def approve(ops, run, **terms):
    Runs(ops.approver).stub.ApproveRun(pb.ApproveRunRequest(run_id=run.id, **terms))
    return ops.runs.follow(run.id)


@pytest.mark.integration
def test_a_close_whose_price_was_corrected_is_approved_only_with_a_word(ops):
    ops.correct(prices((DAY, "CCC", 34.0)))
    ops.launch(), ops.run("open")
    held, wrong = ops.run("close"), 1000 * (102 / 100 + 49.5 / 50 + 34 / 20) / 3
    (session,) = ops.runs.proposal(held).sessions
    assert (session.levels[0].level, session.levels[0].previous_close) == pytest.approx(
        (wrong, 1000)
    )
    assert [each.symbol for each in session.contributions] == ["CCC", "AAA", "BBB"]
    assert session.contributions[0].points == pytest.approx(700 / 3)

    ops.correct(prices((date(2024, 3, 4), "AAA", 107.0), (DAY, "OTHER", 1.0)))
    look = ops.runs.second_look(held)
    assert (len(look.newer_versions), look.newer_rows, look.changes) == (1, [], [])

    ops.correct(prices((DAY, "CCC", 20.125)))
    latest = ops.reference.version()
    shown = ops.platform.cli("runs", "show", held.id, user="approver").stdout
    for words in (
        "CCC rose 70%, from 20.00 to 34.00, which moves TRIO by +23.3%",
        "+23.67%",
        "prices 2024-03-01 CCC: close was 34.0, is 20.125",
        f"is {wrong:,.4f} in this run, and would be {trio.level(DAY):,.4f} now",
    ):
        assert words in shown
    for unseen in (0, latest - 1):
        with pytest.raises(PreconditionError, match=f"--despite-version {latest}"):
            approve(ops, held, despite_version=unseen)
    assert DAY not in ops.closes()

    run = approve(ops, held, despite_version=latest)
    assert ops.closes()[DAY] == pytest.approx(wrong)
    assert [each.action for each in run.events][-3:] == ["overruled", "approved", "succeeded"]


@pytest.mark.slow
def test_a_held_open_is_out_of_date_once_a_split_arrives(ops):
    ops.launch()
    ops.correct(prices((trio.LAUNCH, "AAA", 103.0)))
    held = ops.run("open")
    assert ops.runs.proposal(held).sessions[0].levels[0].level == pytest.approx(1010)
    split = {"ex_date": [DAY], "symbol": "BBB", "type": "split", "ratio": 2.0}
    ops.reference.load(Tables(actions=pl.DataFrame(split)))
    with pytest.raises(PreconditionError, match=r"TRIO split BBB .* is not in this run"):
        approve(ops, held)


@pytest.mark.slow
def test_a_held_review_is_out_of_date_only_if_its_index_shares_change(ops):
    ops.before_review()
    ops.add_book(trio.BOOK.replace("always_approve = false", "always_approve = true"))
    held = ops.run("rebalance")
    ops.runs.advance("TRIO", date(2024, 3, 12))
    ops.correct(prices((date(2024, 3, 13), "AAA", 125.0)))
    assert ops.runs.second_look(held).changes == []
    ops.correct(prices((trio.PRICING, "AAA", 101.0)))
    with pytest.raises(PreconditionError, match="index shares of AAA from 2024-03-18"):
        approve(ops, held)


@pytest.mark.slow
def test_a_held_restatement_is_out_of_date_once_its_price_is_corrected_again(ops):
    ops.launch(through=date(2024, 3, 4))
    ops.correct(prices((DAY, "AAA", 105.0)))
    held = ops.run("restatement", reason="Bad print")
    ops.correct(prices((DAY, "AAA", 108.0)))
    look = ops.runs.second_look(held)
    (change,) = look.changes
    assert (change.proposed, change.latest) == pytest.approx(
        (trio.level(DAY) + 10, trio.level(DAY) + 20)
    )
    assert look.newer_rows == ["prices 2024-03-01 AAA: close was 105.0, is 108.0"]


@pytest.mark.slow
def test_a_restatement_previewed_by_earlier_rules_needs_a_word_if_they_differed(ops, monkeypatch):
    from dataclasses import replace

    from indexloom import engine

    def close_by_earlier_rules(index, market, opened, close=engine.close_session):
        closing = close(index, market, opened)
        versions = tuple(replace(each, level=each.level + 1) for each in closing.state.versions)
        return replace(closing, state=replace(closing.state, versions=versions))

    ops.launch(through=DAY)
    ops.correct(prices((DAY, "AAA", 105.0)))
    with monkeypatch.context() as earlier:
        earlier.setattr("indexloom.engine.close_session", close_by_earlier_rules)
        earlier.setattr("indexloom_workers.steps.history.RULES_REVISION", 1)
        held = ops.run("restatement", reason="Bad print")
    with pytest.raises(PreconditionError, match="a corrected rule changes the figures"):
        approve(ops, held)
    approve(ops, held, despite_version=held.input_version)
    assert ops.closes()[DAY] == pytest.approx(trio.level(DAY) + 10)


def test_a_failed_run_is_dismissed_with_a_reason_and_can_still_be_retried(ops):
    ops.add_book(trio.BOOK.replace('"equal"', '"equal"\nweighting.caps = [{ max = 0.1 }]'))
    failed = ops.run("launch", day=trio.LAUNCH)
    with pytest.raises(InputError, match="needs a reason"):
        ops.api.DismissRun(pb.DismissRunRequest(run_id=failed.id, reason=" "))
    assert ops.platform.cli("runs", "dismiss", failed.id, "--reason", "A trial").exit_code == 0
    run = ops.get(failed)
    assert (state(run), run.failure, run.events[-1].reason) == (
        "dismissed",
        failed.failure,
        "A trial",
    )
    ops.add_book(trio.BOOK)
    assert state(ops.retry(run)) == "succeeded"
    with pytest.raises(PreconditionError, match="only one that is failed can be dismissed"):
        ops.api.DismissRun(pb.DismissRunRequest(run_id=run.id, reason="Again"))
