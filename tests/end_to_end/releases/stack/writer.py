"""Write a stack folder with the installed release, and note what that release says is in it."""

import json
import tempfile
from pathlib import Path

from tests.end_to_end.releases.stack import archive, market
from tests.end_to_end.releases.stack.driver import Stack
from tests.end_to_end.releases.stack.market import ANNOUNCED, DAYS, INDEX, LEFT_OPEN, TOTAL_RETURN
from tests.support.waiting import wait_for

_BAD_PRINT_DAY = "2024-03-07"
_QUESTIONS = [
    "versions",
    "audit --limit 1000",
    "rulebooks list --stored",
    f"rulebooks show {INDEX} --stored",
    "indexes",
    f"history {INDEX} --all-versions",
    f"history {TOTAL_RETURN} --all-versions",
    f"history {TOTAL_RETURN} --all-versions --open",
    f"weights {INDEX} --date {_BAD_PRINT_DAY} --close --version 1",
    f"weights {INDEX}",
    f"proforma {INDEX}",
    "announcements --full --limit 1000",
    f"journal {INDEX}",
    f"explain {INDEX} --date {ANNOUNCED} --symbol DYNA",
    f"override list {INDEX}",
    "runs list --limit 1000",
    "verify",
]


def write_stack(release):
    with tempfile.TemporaryDirectory() as scratch:
        stack = Stack(Path(scratch))
        with stack.up(f"{ANNOUNCED} 18:00"):
            _run_to_the_announcement(stack)
            _restate_a_price(stack)
        # Shortly before a full minute, at which a level is kept for the intraday history.
        with stack.up(f"{LEFT_OPEN} 09:59:30"), stack.client() as client:
            stack.run("open", INDEX)
            held = _leave_a_restatement_held(stack)
            with client.ticks() as feed:
                feed.send_many(list(market.TRADES), list(market.TRADES.values()))
            minutes = wait_for(lambda: stack.json("intraday", INDEX), timeout=90, every=1)
            questions = [*_QUESTIONS, f"runs show {held}"]
            answers = {question: stack.json(*question.split()) for question in questions}
            stack.run("backup", "backup.db")
        archive.pack(stack.folder, release / "stack.tar.xz")
    reported = {"held_run": held, "minutes": minutes, "answers": answers}
    (release / "stack.json").write_text(json.dumps(reported, indent=1, sort_keys=True) + "\n")


def _run_to_the_announcement(stack):
    closes = market.CLOSES | {_BAD_PRINT_DAY: market.CLOSES[_BAD_PRINT_DAY] | {"ACME": 52.10}}
    market.write_data(stack.folder / "week-1", DAYS[:3], closes, market.BAD_DIVIDENDS)
    market.write_data(stack.folder / "week-2", DAYS[3 : DAYS.index(LEFT_OPEN)])
    (stack.folder / "loom.toml").write_text(market.RULE_BOOK)
    (first, leaver), (second, entrant) = market.REMOVALS.items()

    stack.run("load", "week-1")
    stack.run("rulebooks", "add", "loom.toml")
    stack.run("rebalance", INDEX, "--date", market.LAUNCHED)
    stack.run("advance", INDEX)
    stack.run("override", "remove", INDEX, leaver, "--date", first, "--reason", "Taken private")
    stack.run("load", "week-2")
    stack.run("advance", INDEX)
    stack.run("override", "remove", INDEX, entrant, "--date", second, "--reason", "Moves abroad")


def _restate_a_price(stack):
    close, reason = market.CLOSES[_BAD_PRINT_DAY]["ACME"], ("--reason", "Bad print")
    stack.run("correct", "price", "ACME", "--date", _BAD_PRINT_DAY, "--close", close, *reason)
    run = stack.json("restate", INDEX, *reason)
    stack.run("runs", "approve", run["id"], "--reason", "Checked", user="approver")


def _leave_a_restatement_held(stack):
    [((day, symbol), amount)] = market.DIVIDENDS.items() - market.BAD_DIVIDENDS.items()
    reason = ("--reason", "Wrong dividend")
    stack.run("correct", "action", symbol, "dividend", "--date", day, "--amount", amount, *reason)
    return stack.json("restate", INDEX, *reason)["id"]
