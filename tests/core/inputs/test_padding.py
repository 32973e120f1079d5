"""Prices after a removal: padding, or a ticker that is listed again."""

from datetime import date

import polars as pl
import pytest

from indexloom.inputs import tables_from_frames
from indexloom.inputs.padding import without_padding
from indexloom.market import build_market
from tests.core.inputs.folders import read

DAYS = [date(2024, 3, day) for day in (11, 12, 13, 14, 15, 18)]
EX_DATE = DAYS[2]


def listed_again_on(later, *, volumes=None, securities=None, **action):
    """The first day on which something is listed as AAA after it ends at 12."""
    own = pl.DataFrame({"date": DAYS, "symbol": "AAA", "close": [10.0, 12.0, *later]}, strict=False)
    calm = own.with_columns(symbol=pl.lit("CALM"), close=pl.lit(5.0))
    if volumes:
        own = own.with_columns(volume=pl.Series([9, 9, *volumes]))
    frames = {
        "prices": pl.concat([own, calm], how="diagonal"),
        "actions": pl.DataFrame([{"ex_date": EX_DATE, "symbol": "AAA", "type": "merger"} | action]),
        "securities": securities and pl.DataFrame([{"symbol": "AAA"} | securities]),
    }
    market = build_market(tables_from_frames(frames))
    return next((d for d in DAYS[2:] if "AAA" in market.symbols(d, market.listed(d))), None)


@pytest.mark.parametrize(
    ("later", "terms"),
    [
        ([12, 12, 12, 12], {}),
        ([12, None, 12, 12], {"type": "delisting"}),
        ([12.5, 12.5, 12.5, 12.5], {}),
        ([12, 13, 13, 13], {"price": 13}),
        ([12, 12.1, 12.2, 12], {"volumes": [0, 0, 0, 0]}),
        ([12, 12, 12, 12], {"type": "symbol_change", "other_symbol": "NEW"}),
    ],
)
def test_padding_lists_nothing(later, terms):
    assert listed_again_on(later, **terms) is None


@pytest.mark.parametrize(
    ("later", "terms", "first"),
    [
        ([None, 40, 40, 40], {}, DAYS[3]),
        ([12, 12, 40, 12], {}, DAYS[4]),
        ([12, 12, 12, 12], {"securities": {"listed": DAYS[3]}}, DAYS[3]),
        ([12, 12, 12, 12], {"securities": {"date": EX_DATE, "id": "NEW"}}, EX_DATE),
    ],
)
def test_a_new_price_or_a_named_holder_lists_the_ticker_again(later, terms, first):
    assert listed_again_on(later, **terms) == first


def test_a_price_next_to_the_last_close_pads_and_a_far_one_lists_anew(tmp_path):
    closes = {"AAA": (20, 20, 20.05, 20.05), "BBB": (20, 20, 35, 36)}
    prices = "date,symbol,close\n" + "".join(
        f"2024-01-0{day},{symbol},{close}\n"
        for symbol, own in closes.items()
        for day, close in enumerate(own, 2)
    )
    actions = "ex_date,symbol,type\n2024-01-03,AAA,merger\n2024-01-03,BBB,merger\n"
    kept = without_padding(read(tmp_path, prices=prices, actions=actions))
    assert sorted(kept["symbol", "close"].rows()) == [
        ("AAA", 20),
        ("BBB", 20),
        ("BBB", 35),
        ("BBB", 36),
    ]
