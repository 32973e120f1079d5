"""Actions that are read from an adjusted close, which is made here from known ones."""

import numpy as np
import polars as pl
import pytest

from indexloom.calendars import Calendar
from indexloom.errors import InputError
from tests.core.inputs.folders import write
from tests.core.inputs.vendors.test_vendors import actions, imported

DAYS = pl.Series(Calendar("XNYS").days[-400:-340]).cast(pl.Date).to_list()


def history(events, decimals=6, *, price=83.0, reinvested=False):
    """`events` has a dividend per old share and a split for some rows."""
    moves = np.random.default_rng(1).normal(1, 0.01, len(DAYS))
    closes, scales = [price], np.ones(len(DAYS))
    for row in range(1, len(DAYS)):
        cash, split = events.get(row, (0, 1))
        closes.append(round((closes[-1] - cash) / split * moves[row], 2))
        if reinvested:
            scales[:row] /= split + cash / closes[row]
        else:
            scales[:row] *= (1 - cash / closes[row - 1]) / split
    frame = pl.DataFrame({"Date": DAYS, "Close": closes})
    return frame.with_columns(pl.Series("Adj Close", (scales * closes).round(decimals))).write_csv()


def expected(events):
    cash = [(DAYS[row], "dividend", paid, None) for row, (paid, _) in events.items() if paid]
    splits = [(DAYS[row], "split", None, r) for row, (_, r) in events.items() if r != 1]
    return sorted(cash + splits, key=lambda action: action[:2])


@pytest.mark.parametrize("decimals", [2, 4, 6])
@pytest.mark.parametrize("split", [2, 1.5, 4 / 3, 7, 0.1, 0.4, 1 / 15])
def test_splits_and_dividends_are_found_through_rounding(tmp_path, decimals, split):
    events = {10: (0.62, 1), 25: (0, split), 40: (0.25, 1)}
    report, tables = imported(tmp_path, history(events, decimals), "AAA.csv")
    slack = 0.02 if decimals == 2 else 0
    assert actions(tables) == [
        (day, kind, cash and pytest.approx(cash, abs=slack), ratio)
        for day, kind, cash, ratio in expected(events)
    ]
    assert not [warning for warning in report.warnings if "coarsely" not in warning]


@pytest.mark.parametrize("reinvested", [False, True])
def test_a_cent_on_a_high_price_is_found_by_either_convention(tmp_path, reinvested):
    events = {3: (0.01, 1)} | dict.fromkeys(range(7, 60, 6), (2.37, 1))
    text = history(events, price=400.0, reinvested=reinvested)
    assert actions(imported(tmp_path, text, "AAA.csv")[1]) == expected(events)


@pytest.mark.parametrize(
    ("event", "warning"),
    [
        ((0.5, 2), "split of 2 with a dividend"),
        ((0.3, 0.2), "split of 0.2 with a dividend"),
        ((0, 1.05), "took a stock dividend of 5.0%"),
        ((0, 1.1), "took a stock dividend of 10.0%"),
        ((7.0, 1), "may be a special dividend"),
    ],
)
def test_a_likely_reading_comes_with_a_warning(tmp_path, event, warning):
    report, tables = imported(tmp_path, history({20: event}), "AAA.csv")
    assert actions(tables) == expected({20: event})
    assert f"AAA {DAYS[20]}: " in report.warnings[-1]
    assert warning in report.warnings[-1]


@pytest.mark.parametrize("event", [(31.0, 1), (12.0, 2), (0, 0.813)])
def test_an_odd_step_is_refused_until_its_day_has_a_listed_action(tmp_path, event):
    text = history({10: (0.5, 1), 20: event})
    with pytest.raises(InputError, match=f"line 22.* on {DAYS[20]} .* no plain split or dividend"):
        imported(tmp_path, text, "AAA.csv")
    assert not (tmp_path / "out").exists()
    listed = f"ex_date,symbol,type,amount\n{DAYS[20]},AAA,special_dividend,12\n"
    write(tmp_path / "out", actions=listed)
    assert actions(imported(tmp_path, text, "AAA.csv")[1]) == [
        (DAYS[10], "dividend", 0.5, None),
        (DAYS[20], "special_dividend", 12, None),
    ]


@pytest.mark.parametrize("close", ["inf", "0", "-4"])
def test_a_bad_close_is_refused_as_such(tmp_path, close):
    text = f"Date,Close,Adj Close\n2024-03-11,{close},5\n2024-03-12,5,5\n"
    with pytest.raises(InputError, match=r"line 2, column Close: .* not a positive number"):
        imported(tmp_path, text, "AAA.csv")


def test_one_misprint_is_no_dividend(tmp_path):
    lines = history({40: (0.5, 1)}).splitlines()
    day, close, _ = lines[15].split(",")
    lines[15] = f"{day},{close},{close}"
    tables = imported(tmp_path, "\n".join(lines), "AAA.csv")[1]
    assert actions(tables) == expected({40: (0.5, 1)})


def test_an_adjusted_close_that_subtracts_its_dividends_gives_none(tmp_path):
    frame = pl.read_csv(history({}).encode())
    text = frame.with_columns((pl.col("Close") - 9).alias("Adj Close")).write_csv()
    report, tables = imported(tmp_path, text, "AAA.csv")
    assert actions(tables) == []
    assert "wanders" in report.warnings[-1]
