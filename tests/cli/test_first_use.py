"""Slips that a new operator makes, and what the commands answer."""

from datetime import date

import pytest

from indexloom_cli.runs.client import Runs
from tests.support import trio

MONDAY = date(2024, 3, 4)


def refusal(result):
    assert result.exit_code == 2, result.stderr
    return result.stderr


def test_a_slip_names_its_remedy_and_stores_nothing(ops):
    cli = ops.platform.cli
    ops.launch(through=MONDAY)
    before = ops.reference.version(), ops.history()
    span = "its sessions run from 2024-02-29 to 2024-03-04"
    slips = {
        "rebalance TRIO --date 2023-12-15": "launched on 2024-02-29, so it has no review",
        "onboard TRIO --from 2024-03-01": "`indexloom void` that launch",
        "explain TRIO --date 2024-03-02": span,
        "explain TRIO --date 2024-03-02 --symbol AAA": span,
        "runs list TRIP": "unknown index 'TRIP'",
        "closures add 2024-03-01 --reason storm": "TRIO has reached 2024-03-01",
        "closures add 2024-03-04 --calendar XNYS --reason storm": "TRIO has reached 2024-03-04",
        "override remove TRIO AAA --date 2024-03-04 --reason halted": "--backdated",
    }
    for words, answer in slips.items():
        assert answer in refusal(cli(*words.split())), words
    assert (ops.reference.version(), ops.history()) == before

    assert cli("verify", "--from", "2024-03-05").stdout.startswith("Nothing was verified")
    for words in ("2024-03-05", "2024-03-04 --calendar XLON"):
        assert cli("closures", "add", *words.split(), "--reason", "storm").exit_code == 0


def test_a_loaded_closure_cannot_undo_a_session_but_may_repeat_a_holiday(ops, tmp_path):
    ops.launch(through=trio.LAST_CLOSE)
    closures = tmp_path / "closures.csv"
    closures.write_text("date,reason\n2024-03-18,storm\n2024-03-05,storm\n")
    assert "TRIO has reached 2024-03-05" in refusal(ops.platform.cli("load", tmp_path))
    assert ops.reference.tables().closures.is_empty()
    closures.write_text("date,reason\n2024-03-18,storm\n2024-03-09,a Saturday\n")
    assert ops.platform.cli("load", tmp_path).exit_code == 0


def test_an_order_given_again_says_that_it_was_not_repeated(ops):
    launch = ("rebalance", "TRIO", "--date", trio.LAUNCH)
    first, again = ops.platform.cli(*launch), ops.platform.cli(*launch)

    assert ["has not been repeated" in each.stdout for each in (first, again)] == [False, True]
    assert len(ops.history()) == 1


@pytest.mark.parametrize(("method", "command"), [("start", "open"), ("advance", "advance")])
def test_an_interrupt_says_that_the_run_goes_on(idle_ops, monkeypatch, method, command):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(Runs, method, interrupted)
    result = idle_ops.platform.cli(command, "TRIO")

    assert (result.exit_code, "goes on" in result.stderr) == (130, True)


def test_a_launch_from_an_edited_file_names_the_command_that_replaces_the_book(idle_ops, tmp_path):
    (file := tmp_path / "trio.toml").write_text(trio.BOOK.replace("[3]", "[6]"))

    assert "rulebooks add FILE --replace" in refusal(idle_ops.platform.cli("rebalance", file))


def test_a_family_and_an_index_are_told_apart(ops):
    ops.add_book(trio.BOOK.replace('"TRIO"', '"MANY"') + '[[indexes]]\nsymbol = "ONE"\n')
    ops.launch("MANY")

    assert "such as ONE" in refusal(ops.platform.cli("weights", "many"))
    assert "of the family MANY" in refusal(ops.platform.cli("files", "one"))
