"""Changing a launched index's rules: from a date, or outright."""

from datetime import date

import pytest

from indexloom.errors import InputError, PreconditionError
from tests.support import trio
from tests.support.operations import ANNOUNCEMENT, prices, state

DAY, FROM = date(2024, 3, 1), date(2024, 3, 5)
BY_PRICE = trio.BOOK.replace('"equal"', '"price"')


def total(day):
    return sum(trio.close(symbol, day) for symbol in ("AAA", "BBB", "CCC"))


def amend(ops, text=BY_PRICE, day=FROM):
    return ops.run("amendment", day=day, rule_book=text, reason="a consultation")


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "trio.toml").write_text(BY_PRICE)
    return path


@pytest.mark.integration
def test_new_rules_hold_from_their_date_and_no_restatement_takes_them_further_back(ops, file):
    cli = ops.platform.cli
    ops.launch(through=DAY)
    held = cli("rulebooks", "amend", file, "--from", FROM, "--reason", "a consultation")
    assert 'weighting.by from "equal" to "price"' in held.stdout
    assert ops.reference.rulebook("TRIO").text == trio.BOOK
    ops.approve(amend(ops))
    [notice] = ops.announcements("amendment")
    assert (notice.effective, notice.reason) == (str(FROM), "a consultation")
    assert ("weighting.by", '"price"') in [(c.rule, c.after) for c in notice.rule_changes]

    ops.runs.advance("TRIO", approver=ops.approver)
    by_price = trio.level(trio.LAST_CLOSE) * total(trio.END) / total(trio.LAST_CLOSE)
    assert ops.closes()[trio.END] == pytest.approx(by_price)

    ops.correct(prices((date(2024, 3, 4), "AAA", 111.0)))
    restated = ops.run("restatement", reason="a wrong price")
    proposal = ops.runs.proposal(restated)
    assert ([each.day for each in proposal.differences], proposal.rule_changes) == (
        ["2024-03-04"],
        [],
    )
    ops.approve(restated)
    assert ops.closes()[DAY] == pytest.approx(trio.level(DAY))
    assert not ops.announcements("restatement")[0].rules_replaced
    assert cli("verify").exit_code == 0
    assert cli("rulebooks", "add", file, "--json").json()["rule_books"][0]["stored"] is False


@pytest.mark.slow
def test_an_amendment_is_refused_where_it_would_reach_what_is_published(ops):
    ops.before_review()
    ops.runs.advance("TRIO", ANNOUNCEMENT)
    later = date(2024, 3, 19)
    for text, day, cause in (
        (BY_PRICE, ANNOUNCEMENT, "has reached 2024-03-11"),
        (BY_PRICE, date(2024, 3, 13), "the review of TRIO announced on 2024-03-11"),
        (BY_PRICE, "", "give the date"),
        (trio.BOOK + "# a comment\n", later, "changes no rule"),
        (BY_PRICE + '[[indexes]]\nsymbol = "OTHER"\n', later, "must keep TRIO"),
        (BY_PRICE + '[[indexes]]\nsymbol = "TRIO"\ntotal_return = "XT"\n', later, "series"),
    ):
        with pytest.raises(InputError, match=cause):
            amend(ops, text, day)


@pytest.mark.slow
def test_rules_that_would_change_the_record_fail_their_proof(ops):
    ops.launch()  # a launch follows the rules of its first open
    assert "would change the record of TRIO from 2024-02-29" in amend(ops, day=DAY).failure.message


@pytest.mark.parametrize("meanwhile", ["sessions", "another book"])
@pytest.mark.slow
def test_an_amendment_that_was_overtaken_while_held_stores_nothing(ops, meanwhile):
    ops.launch()
    held = amend(ops, day=date(2024, 3, 4))
    if meanwhile == "sessions":
        ops.runs.advance("TRIO", date(2024, 3, 4))
    else:
        ops.add_book(trio.BOOK + "# a comment\n")
    version = ops.reference.version()
    with pytest.raises(PreconditionError, match=r"has reached|has changed since"):
        ops.approve(held)
    assert (ops.reference.version(), ops.announcements("amendment")) == (version, [])


def test_a_replacement_shows_what_it_changes_and_its_restatement_says_why(ops, file):
    ops.launch(through=DAY)
    replace = ("rulebooks", "add", file, "--replace", "--reason", "by price")
    tried = ops.platform.cli(*replace, "--dry-run")
    by_price = 1000 * total(DAY) / total(trio.LAUNCH)
    assert all(text in tried.stdout for text in ("weighting.by", f"{by_price:.4f}"))
    assert ("rulebooks amend" in tried.stderr, ops.reference.rulebook("TRIO").text) == (
        True,
        trio.BOOK,
    )
    done = ops.platform.cli(*replace, "--json").json()
    assert done["rule_books"] == [{"family": "TRIO", "stored": True}]
    assert done["level_changes"][-1]["level_after"] == pytest.approx(by_price)

    held = ops.run("restatement", reason="a wrong price")
    said = 'the rule book was replaced: weighting.by from "equal" to "price"'
    assert said in held.breaches[0].finding.reason
    ops.approve(held)
    [notice] = ops.announcements("restatement")
    assert notice.reason.startswith(f"a wrong price ({said}")
    assert (notice.rules_replaced, "its rules were replaced" in notice.headline) == (True, True)


@pytest.mark.slow
def test_a_replaced_rule_that_changes_no_level_is_not_named_as_a_cause(ops):
    ops.launch(through=DAY)
    ops.add_book(trio.BOOK.replace("always_approve = false", "always_approve = true"))
    ops.correct(prices((DAY, "AAA", 103.0)))
    held = ops.run("restatement", reason="a wrong price")
    assert (state(held), held.breaches[0].finding.reason) == ("held", f"history changes from {DAY}")


@pytest.mark.slow
def test_a_refused_launch_of_a_file_stores_nothing(ops, file):
    file.write_text(trio.BOOK.replace("TRIO", "NEW"))
    version = ops.reference.version()
    for command, *flags in (
        ("rebalance", "--date", "2024-03-02"),
        ("rebalance", "--date", "2024-04-02"),
        ("rebalance", "--base-value", "-1"),
        ("rebalance", "--edition", "none"),
        ("rebalance", "--level", "OTHER=5"),
        ("onboard",),
        ("onboard", "--from", "2024-03-05", "--to", "2024-03-01"),
    ):
        assert ops.platform.cli(command, file, *flags).exit_code == 2, flags
    (capped := file.with_name("capped.toml")).write_text(
        "weighting.caps = [{ max = 0.2 }]\n" + file.read_text()
    )
    assert "cannot be met" in ops.platform.cli("rebalance", capped).stderr
    assert (ops.reference.version(), ops.history()) == (version, [])
    assert ops.platform.cli("onboard", file, "--from", trio.LAUNCH, "--to", DAY).exit_code == 0
    assert ops.closes("NEW")[DAY] == pytest.approx(trio.level(DAY))
