"""Levels against those that others calculated or published."""

import shlex
from dataclasses import replace
from datetime import date

import polars as pl
import pytest

from indexloom.backtesting.loop import run_backtest
from indexloom.inputs import read_constituents, read_folder
from indexloom.inputs.tables import Tables
from indexloom.market import build_market
from indexloom.rulebook import load_rulebook, parse_rulebook
from tests.support.sources import ROOT

EXAMPLES = ROOT / "examples" / "rulebooks"
day = date.fromisoformat


def against_published(folder, levels, symbol):
    published = pl.read_csv(folder / "published.csv", try_parse_dates=True)
    return published.join(levels.filter(pl.col("index") == symbol), on="date").sort("date")


@pytest.mark.parametrize("case", ["etre", "hgx-2012", "hgx-current", "nydvhi", "ofin"])
def test_case_matches_a_separate_calculation(outside_data, case):
    folder = outside_data / "cases" / case
    _, _, family, *words = shlex.split((folder / "command.txt").read_text())
    options = dict(zip(words[::2], words[1::2], strict=True))
    members = options.get("--constituents")
    result = run_backtest(
        load_rulebook(family),
        build_market(read_folder(folder)),
        day(options["--from"]),
        day(options["--to"]),
        float(options["--base-value"]),
        read_constituents(folder / members) if members else None,
    )
    expected = pl.read_csv(folder / "expected" / "levels.csv", try_parse_dates=True)
    expected = expected.sort("date", "index")
    assert result.levels["date", "index"].equals(expected["date", "index"])
    assert (result.levels["level"] / expected["level"] - 1).abs().max() < 1e-9


def hgx_error_in_bp(outside_data, start, first, last, overrides=None):
    folder = outside_data / "data" / "hgx-2020"
    tables = replace(read_folder(folder), overrides=pl.DataFrame(overrides))
    members = read_constituents(folder / "constituents.csv")
    result = run_backtest(
        load_rulebook("HGX"), build_market(tables), day(start), day(last), None, members
    )
    both = against_published(folder, result.levels, "HGX").filter(pl.col("date") >= day(first))
    assert both.height > 50
    ratio = both["level"] / both["published_close"]
    return (ratio / ratio[0] - 1).abs().max() * 1e4


@pytest.mark.parametrize(
    "window",
    [("2019-11-29", "2020-01-02", "2020-03-20"), ("2020-05-29", "2020-06-19", "2020-09-18")],
)
def test_hgx_is_within_five_basis_points_of_its_published_closes(outside_data, window):
    assert hgx_error_in_bp(outside_data, *window) < 5


def test_hgx_follows_its_published_closes_only_if_march_2020_is_postponed(outside_data):
    window = ("2019-11-29", "2020-01-02", "2020-06-19")
    postponed = {
        "date": day("2020-03-20"),
        "index": "HGX",
        "type": "postpone",
        "until": day("2020-04-29"),
    }
    assert hgx_error_in_bp(outside_data, *window, [postponed]) < 5
    assert hgx_error_in_bp(outside_data, *window) > 5


def test_the_dow_example_reproduces_every_published_close(outside_data):
    folder = outside_data / "data" / "djia-2024"
    book, market = load_rulebook(EXAMPLES / "dow.toml"), build_market(read_folder(folder))
    levels = run_backtest(book, market, book.base_date, day("2024-12-31")).levels
    both = against_published(folder, levels, "DOW30")
    assert both.height == 250
    assert (both["level"] - both["published_close"]).abs().max() < 0.01
    divisor = both.filter(pl.col("date") == day("2024-02-26"))["divisor"].item()
    assert divisor == pytest.approx(0.15265312, rel=2e-7)


@pytest.mark.slow
@pytest.mark.parametrize("symbol", ["DHI", "AAPL", "ARCC", "EPD"])
def test_total_return_of_one_security_is_the_vendors_adjusted_close(outside_data, symbol):
    path = outside_data / "data" / "vendor-files" / "alphavantage_211_symbols_2010_2020.csv.gz"
    rows = pl.scan_csv(path, infer_schema_length=None).filter(pl.col("symbol") == symbol).collect()
    rows = rows.with_columns(date=pl.col("timestamp").str.to_date()).sort("date")
    events = rows.select(
        "symbol",
        ex_date="date",
        ratio="split_coefficient",
        # This vendor gives a dividend on a split's day per new share.
        amount=pl.col("dividend_amount") * pl.col("split_coefficient"),
    )
    splits = events.filter(pl.col("ratio") != 1).with_columns(type=pl.lit("split"))
    dividends = events.filter(pl.col("amount") > 0).with_columns(type=pl.lit("dividend"))
    tables = Tables(rows["date", "symbol", "close"], actions=pl.concat([splits, dividends]))
    book = parse_rulebook(
        'family = "ONE"\nweighting.by = "equal"\nindexes = [{ symbol = "P", total_return = "T" }]'
    )
    first, last, base = rows["date"][0], rows["date"][-1], rows["adjusted_close"][0]
    levels = run_backtest(book, build_market(tables), first, last, base).levels
    both = rows.join(levels.filter(pl.col("index") == "T"), on="date")
    assert both.height == rows.height > 2000
    assert (both["level"] / both["adjusted_close"] - 1).abs().max() < 1e-10


@pytest.mark.slow
def test_the_examples_run_on_the_whole_us_market(outside_data):
    market = build_market(read_folder(outside_data / "data" / "us-market-2024"))
    span = market.first_price_day, market.last_price_day
    for name, size in (("top500", 500), ("sectors", 25), ("dividend30", 30)):
        result = run_backtest(load_rulebook(EXAMPLES / f"{name}.toml"), market, *span)
        assert result.levels["date"].n_unique() == 250
        assert result.levels["level"].is_finite().all()
        assert len(result.reviews) > 1
        assert {len(review.securities) for review in result.reviews} == {size}
