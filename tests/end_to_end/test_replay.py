"""A replay writes the very files of a backtest."""

import shlex
import subprocess
import sys
from dataclasses import replace
from datetime import date

import polars as pl
import pytest

from indexloom.backtesting.study import prepare_study
from indexloom.inputs import write_folder
from indexloom_cli.backtesting import replay
from indexloom_runtime.settings import SERVICES
from tests.support import trio
from tests.support.chains import local_worker
from tests.support.services import outer_environ, run_cli

FILES = ["levels.csv", "constituents.csv", "journal.csv", "decisions.csv", "warnings.csv"]
FIRST = date(2024, 3, 1)


@pytest.fixture
def market(tmp_path):
    """TRIO with a dividend, a split during its review, a merger, a wild price and a blank day."""
    close, is_aaa, day = pl.col("close"), pl.col("symbol") == "AAA", pl.col("date").dt.day()
    closes = trio.tables().prices.filter(pl.col("date") >= FIRST, day != 7)
    closes = closes.with_columns(
        close=pl.when(is_aaa & (day >= 13))
        .then(close / 3)
        .when(is_aaa & (day == 5))
        .then(close * 2)
        .otherwise(close)
    )
    actions = pl.DataFrame(
        {
            "ex_date": [date(2024, 3, 6), date(2024, 3, 13), date(2024, 3, 19)],
            "symbol": ["BBB", "AAA", "CCC"],
            "type": ["dividend", "split", "merger"],
            "amount": [0.37, None, None],
            "ratio": [None, 3.0, None],
        }
    )
    write_folder(replace(trio.tables(), prices=closes, actions=actions), tmp_path / "data")
    (tmp_path / "book.toml").write_text(
        trio.BOOK + '[[indexes]]\nsymbol = "T"\ntotal_return = "TT"'
    )
    return tmp_path


def test_the_chains_give_the_backtests_numbers_and_report_what_was_held(services, market, capsys):
    study = prepare_study(market / "book.toml", market / "data", base_value=77.7)
    services.start(*SERVICES)
    with local_worker(services.resources):
        users = services.as_user("operator-a"), services.as_user("approver")
        replayed, expected = replay.replay_on(study, *users), study.run()
    assert {"review", "split", "merger"} <= set(expected.journal["event"])
    for table in ("levels", "constituents", "journal", "decisions"):
        assert getattr(replayed, table).equals(getattr(expected, table)), table
    assert replayed.notices == expected.notices
    warnings = capsys.readouterr().err
    assert "2024-03-05 T: the close was held, and approver approved it: AAA rose 104%" in warnings
    assert "2024-03-07 T: the close was held" in warnings


@pytest.mark.slow
def test_the_chains_carry_an_index_with_no_members_and_the_rest_of_its_family(services, market):
    (market / "book.toml").write_text("""
        family = "F"
        weighting.by = "equal"
        review = { months = [3], after_close = "third friday", reference.offset = -2 }
        [[indexes]]
        symbol = "LAST"
        total_return = "LASTT"
        universe.symbols = ["CCC"]
        [[indexes]]
        symbol = "LATE"
        universe.members = [{ symbol = "BBB", first_day = 2024-03-19 }]
    """)
    study = prepare_study(market / "book.toml", market / "data", date(2024, 3, 12))
    services.start(*SERVICES)
    with local_worker(services.resources):
        users = services.as_user("operator-a"), services.as_user("approver")
        replayed, expected = replay.replay_on(study, *users), study.run()
    for table in ("levels", "constituents", "journal", "decisions"):
        assert getattr(replayed, table).equals(getattr(expected, table)), table
    empty = [(each.index, each.day.day) for each in replayed.notices if each.code == "no_members"]
    assert empty == [*(("LATE", day) for day in (12, 13, 14, 15, 18)), ("LAST", 19)]
    for command in (("verify", "F"), ("explain", "LASTT", "--date", "2024-03-19")):
        assert services.cli(*command).exit_code == 0


@pytest.mark.slow
def test_the_chains_start_an_index_at_a_funds_weights(services, market):
    (market / "fund.csv").write_text("Ticker,Weight\nAAA US,88.2\nBBB,9.8\nGONE,2\n")
    span = FIRST, date(2024, 3, 4)
    study = prepare_study(
        market / "book.toml", market / "data", *span, constituents=market / "fund.csv"
    )
    services.start(*SERVICES)
    with local_worker(services.resources):
        users = services.as_user("operator-a"), services.as_user("approver")
        replayed, expected = replay.replay_on(study, *users), study.run()
    assert replayed.constituents["weight"].to_list() == pytest.approx([0.9, 0.1])
    assert replayed.levels.equals(expected.levels)
    assert replayed.notices == expected.notices
    assert {"not_listed", "other_spelling"} <= {notice.code for notice in replayed.notices}


def test_bad_input_is_refused_before_any_stack_starts(market, monkeypatch):
    monkeypatch.delattr(replay, "Stack")
    (market / "data" / "prices.csv").write_text("date,symbol,close\n2024-03-01,AAA,-1\n")
    arguments = ["--data", market / "data", "--from", FIRST, "--to", FIRST, "--out", market / "out"]
    for index, cause in (("NOPE", "unknown index"), (market / "book.toml", "-1")):
        result = run_cli("replay", index, *arguments)
        assert (result.exit_code, cause in result.stderr) == (2, True)
    assert not (market / "out").exists()


def assert_same_files(arguments, folder, out):
    for command in ("backtest", "replay"):
        line = [sys.executable, "-m", "indexloom_cli", command, *arguments, "--out", out / command]
        done = subprocess.run(line, cwd=folder, env=outer_environ(), capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    for name in (*FILES, "report.html"):
        assert (out / "replay" / name).read_bytes() == (out / "backtest" / name).read_bytes(), name


@pytest.mark.slow
def test_the_command_writes_the_backtests_files(market):
    # A shipped family's symbol must not get in the way of a user's own book.
    book = market / "book.toml"
    book.write_text(book.read_text().replace('"TT"', '"XHGX"'))
    arguments = ["book.toml", "--data", "data", "--from", str(FIRST), "--to", "2024-12-31"]
    assert_same_files(arguments, market, market)


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("window", [("2019-11-29", "2020-03-20"), ("2020-05-29", "2020-09-18")])
def test_hgx_2020(outside_data, tmp_path, window):
    arguments = ["HGX", "--data", ".", "--from", window[0], "--to", window[1]]
    arguments += ["--constituents", "constituents.csv"]
    assert_same_files(arguments, outside_data / "data" / "hgx-2020", tmp_path)


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("case", ["etre", "hgx-2012", "hgx-current", "nydvhi", "ofin"])
def test_cases(outside_data, tmp_path, case):
    folder = outside_data / "cases" / case
    words = shlex.split((folder / "command.txt").read_text())
    assert_same_files(words[2 : words.index("--out")], folder, tmp_path)
