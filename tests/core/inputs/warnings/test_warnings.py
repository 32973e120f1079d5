"""Data that passes every check and still looks wrong."""

import json
from datetime import date

import polars as pl
import pytest

from indexloom.inputs import data_warnings, tables_from_frames, write_folder
from tests.support.services import run_cli

# Twelve sessions in a row.
DAYS = [date(2024, 1, day) for day in (2, 3, 4, 5, 8, 9, 10, 11, 12, 16, 17, 18)]
EX_DATE = DAYS[6]
DRIFTING = [100 + n for n in range(12)]
ACTION_COLUMNS = ["ex_date", "symbol", "type", "ratio", "amount", "price", "other_symbol"]


def jumping(ratio):
    return [
        close / (ratio if day >= EX_DATE else 1) for day, close in zip(DAYS, DRIFTING, strict=True)
    ]


def market(actions=(), shares=(), **closes):
    frames = {
        "prices": pl.DataFrame({"date": DAYS, "CALM": DRIFTING, **closes}, strict=False),
        "actions": pl.DataFrame([dict(zip(ACTION_COLUMNS, row, strict=False)) for row in actions]),
        "shares": pl.DataFrame(shares, schema=["date", "symbol", "shares"], orient="row"),
    }
    return tables_from_frames(frames)


def found(tables, **options):
    return data_warnings(tables, **options).frame["date", "symbol", "kind"].rows()


@pytest.mark.parametrize(("ratio", "words"), [(2, "2-for-1"), (1.5, "3-for-2"), (0.1, "1-for-10")])
def test_a_jump_like_a_split_without_an_action(ratio, words):
    [warning] = data_warnings(market(AAA=jumping(ratio))).frame.to_dicts()
    assert (warning["date"], warning["symbol"], warning["kind"]) == (
        EX_DATE,
        "AAA",
        "jump_without_split",
    )
    assert words in warning["message"]


@pytest.mark.parametrize(
    "action",
    [
        ("split", 2.0),
        ("special_dividend", None, 52.0),
        ("spin_off", 1.0, None, 52.0, "CALM"),
        ("spin_off", 1.0, None, None, "CALM"),
        ("rights", 1.0, None, 1.0),
    ],
)
def test_a_jump_that_an_action_explains_draws_no_warning(action):
    assert found(market([(EX_DATE, "AAA", *action)], AAA=jumping(2))) == []


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        ([None] * 6, []),
        ([105] * 6, [(EX_DATE, "AAA", "padded_price")]),
        (jumping(2)[6:], [(DAYS[7], "AAA", "listed_again"), (EX_DATE, "AAA", "padded_price")]),
        ([None] * 4 + [7, 8], []),
    ],
)
def test_prices_after_a_removal_are_padding_or_a_new_security_and_no_split(later, expected):
    assert found(market([(EX_DATE, "AAA", "delisting")], AAA=DRIFTING[:6] + later)) == expected


def priced(*symbols):
    rows = [(day, symbol, 100 + n) for n, day in enumerate(DAYS) for symbol in symbols]
    prices = pl.DataFrame(rows, schema=["date", "symbol", "close"], orient="row")
    return tables_from_frames({"prices": prices})


@pytest.mark.parametrize(
    "text", ["Apple Inc", "Total", "see the footnote", "12.5", "AAA;BBB", "\u0410AA"]
)
def test_text_that_is_no_ticker_is_named(text):
    assert [kind for _, _, kind in found(priced("AAA", text))] == ["odd_symbol"]


def test_the_tickers_of_many_markets_draw_no_warning():
    symbols = ("BRK-B", "TpC", "^DJI", "M&M", "BAJAJ-AUTO", "7203.T", "VOLV-B.ST", "NA", "Stock_A")
    assert found(priced(*symbols, "IBM US Equity", "10107", "ES=F", "AONE+", "BRKB")) == []


@pytest.mark.parametrize("pair", [("BAC-PL", "BACpL"), ("IBM", "IBM US Equity"), ("X.WS", "X-WT")])
def test_one_issue_in_two_spellings_is_named(pair):
    assert [kind for _, _, kind in found(priced(*pair))] == ["other_spelling"] * 2


def test_an_ordinary_fall_draws_no_warning():
    assert found(market(AAA=jumping(1.3))) == []


@pytest.mark.parametrize(("jump", "cause"), [(1, "adjusted already"), (0.5, "upside down")])
def test_a_split_without_its_jump(jump, cause):
    [warning] = data_warnings(
        market([(EX_DATE, "AAA", "split", 2.0)], AAA=jumping(jump))
    ).frame.to_dicts()
    assert warning["kind"] == "split_without_jump"
    assert cause in warning["message"]


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ({6: 200}, []),
        ({9: 201}, []),
        ({4: 200, 9: 200}, [(DAYS[4], "AAA", "count_leads_split")]),
        ({6: 100, 9: 200}, [(EX_DATE, "AAA", "count_lags_split")]),
        ({7: 101}, [(DAYS[7], "AAA", "count_lags_split")]),
    ],
)
def test_share_counts_around_a_split(counts, expected):
    shares = [(DAYS[n], "AAA", count) for n, count in {0: 100, **counts}.items()]
    assert found(market([(EX_DATE, "AAA", "split", 2.0)], shares, AAA=jumping(2))) == expected


def test_a_market_cap_that_lags_a_split():
    prices = pl.DataFrame(
        {"date": DAYS, "symbol": "AAA", "close": jumping(2), "count": [100] * 8 + [200] * 4}
    )
    frames = {
        "prices": prices.with_columns(market_cap=pl.col("close") * pl.col("count")),
        "actions": pl.DataFrame(
            {"ex_date": [EX_DATE], "symbol": "AAA", "type": "split", "ratio": 2}
        ),
    }
    assert found(tables_from_frames(frames)) == [(EX_DATE, "AAA", "count_lags_split")]


def test_an_action_for_an_unknown_symbol():
    assert found(market([(EX_DATE, "ZZZ", "split", 2.0)])) == [(EX_DATE, "ZZZ", "unknown_symbol")]


def test_one_dividend_on_two_near_dates():
    actions = [(day, "CALM", "dividend", None, 0.5) for day in DAYS[:2]]
    assert found(market(actions)) == [(DAYS[1], "CALM", "repeated_action")]


def test_stale_prices():
    tables = market(
        FLAT=[100, *[101] * 5, *DRIFTING[6:]],
        BRIEF=[100, *[101] * 4, *DRIFTING[5:]],
        GAP=[100, 101, *[None] * 5, *DRIFTING[7:]],
        GONE=[*DRIFTING[:7], *[None] * 5],
    )
    assert sorted(found(tables)) == [
        (DAYS[1], "FLAT", "stale_price"),
        (DAYS[2], "GAP", "missing_prices"),
        (DAYS[7], "GONE", "missing_prices"),
    ]


@pytest.mark.parametrize("action", ["halt", "merger"])
def test_prices_may_stop_after_a_halt_or_a_removal(action):
    assert found(market([(DAYS[5], "GONE", action)], GONE=[*DRIFTING[:5], *[None] * 7])) == []


def test_closed_days_and_empty_sessions():
    prices = {
        "date": ["2024-01-12", "2024-01-15", "2024-01-17", "2024-01-18"],
        "AAA": [1, 9, 1.1, 1],
    }
    frames = {
        "prices": pl.DataFrame(prices, strict=False),
        "closures": pl.DataFrame({"date": ["2024-01-18"]}),
    }
    assert found(tables_from_frames(frames)) == [
        (date(2024, 1, 16), None, "empty_session"),
        (date(2024, 1, 15), "AAA", "closed_day"),
        (date(2024, 1, 18), "AAA", "closed_day"),
    ]


def test_the_worst_effect_on_the_index_comes_first():
    shares = [(DAYS[0], "BIG", 1000), (DAYS[0], "SMALL", 10), (DAYS[0], "CALM", 10)]
    tables = market(shares=shares, BIG=jumping(2), SMALL=jumping(10))
    assert [symbol for _, symbol, _ in found(tables)] == ["BIG", "SMALL"]

    holdings = pl.DataFrame({"date": DAYS[0], "symbol": ["SMALL", "CALM"], "weight": [0.2, 0.8]})
    ranked = data_warnings(tables, holdings=holdings).frame
    # A fifth of the index falls from 105 to 10.6.
    assert ranked["symbol", "effect"].rows() == [("SMALL", 0.18), ("BIG", 0)]
    assert found(tables, last=DAYS[5]) == []


def test_check_summarises_and_writes_the_full_list(tmp_path):
    write_folder(market(AAA=jumping(2), BBB=jumping(10)), tmp_path / "data")
    result = run_cli("check", tmp_path / "data", "--out", tmp_path / "all.csv", "--top", 1)
    assert result.exit_code == 0
    assert "BBB" in result.stderr
    assert "AAA" not in result.stderr
    assert pl.read_csv(tmp_path / "all.csv")["symbol"].to_list() == ["BBB", "AAA"]

    strict = run_cli("check", tmp_path / "data", "--json", "--strict")
    assert (strict.exit_code, len(json.loads(strict.stdout)["warnings"])) == (1, 2)


@pytest.mark.slow
def test_check_finds_the_real_splits_of_2024(outside_data, tmp_path):
    result = run_cli("check", outside_data / "data/us-market-2024", "--out", tmp_path / "all.csv")
    for split in ("02-26 WMT", "06-10 NVDA", "06-26 CMG", "07-15 AVGO"):
        assert f"2024-{split}: the close jumps" in result.stderr
