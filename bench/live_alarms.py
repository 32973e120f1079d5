"""How often the guard on live ticks cries on real closes: `python -m bench.live_alarms --help`.

Each session is replayed as one gap, from the previous closes to three trades at each member's
close, through the service's own tape and guard.
"""

import argparse
import json
import math
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from indexloom.backtesting import BacktestResult, run_backtest
from indexloom.inputs import read_constituents, read_folder
from indexloom.market import Market, build_market
from indexloom.rulebook import Index, load_rulebook
from indexloom_runtime.frames.settings import LiveSettings
from indexloom_services.calculation.live.feed.securities import Securities
from indexloom_services.calculation.live.feed.tape import HeldTick, Tape
from indexloom_services.calculation.live.feed.ticks import MICROS, Kind, Ticks, symbol_key
from indexloom_services.calculation.live.pricing.baskets import Basket, Block, Quotes
from indexloom_services.calculation.live.pricing.catalogue import Catalogue
from indexloom_services.calculation.live.pricing.guard import CONFIRMING_TRADES, judge
from indexloom_services.calculation.record.opened import Listings, OpenedIndex

_EXAMPLES = Path(__file__).parents[1] / "examples/rulebooks"
# A vendor's share count can follow a split by this many sessions.
_COUNT_LAG = 10


class Case(NamedTuple):
    book: str | Path
    folder: str
    first: date
    last: date


CASES = (
    Case("HGX", "hgx-2020", date(2019, 11, 29), date(2020, 9, 18)),
    Case(_EXAMPLES / "dow.toml", "djia-2024", date(2024, 1, 4), date(2024, 12, 31)),
    Case(_EXAMPLES / "top500.toml", "us-market-2024", date(2024, 1, 4), date(2024, 12, 31)),
    Case("OFIN", "us-market-2024", date(2024, 1, 4), date(2024, 12, 31)),
)


def count(data: Path, case: Case) -> dict[str, Any]:
    folder, book = data / case.folder, load_rulebook(case.book)
    market, listed = build_market(read_folder(folder)), folder / "constituents.csv"
    members = read_constituents(listed) if listed.exists() else None
    result = run_backtest(book, market, case.first, case.last, None, members)
    index = book.indexes[0]
    days = result.levels["date"].unique().sort().to_list()[1:]
    held, unseen = 0, 0
    splits: list[str] = []
    alarms: list[str] = []
    for day in days:
        for tick, waits, alarms_index in _replay(_catalogue(result, index, day)):
            held += 1
            move = tick.price / tick.reference_price
            unseen += waits and not alarms_index
            if alarms_index:
                found = splits if _is_split(market, day, tick.security, move) else alarms
                found.append(f"{day} {tick.symbol} {move - 1:+.0%}")
    return {
        "index": index.symbol,
        "sessions": len(days),
        "moves_held": held,
        "waiting_with_the_index_live": unseen,
        "unlisted_splits": splits,
        "false_alarms": alarms,
        "sessions_with_false_alarms": len({alarm.split()[0] for alarm in alarms}),
    }


def _catalogue(result: BacktestResult, index: Index, day: date) -> Catalogue:
    market, quotes = result.market, Quotes()
    _, holdings = result.holdings_around(index.symbol, day)
    columns = market.columns(holdings.securities.tolist())
    opened = OpenedIndex(
        *(index.symbol, day, "open", 0),
        rules=index.rules_on(day),
        market=market,
        calendar=market.calendar,
        versions=result.states[index.symbol].versions,
        listings=Listings(market.ids),
        columns=columns,
        index_shares=holdings.index_shares,
        prices=np.nan_to_num(market.opening_prices(day, columns)),
    )
    basket = Basket.of(opened, quotes)
    block = Block.empty().updated((), {index.symbol: basket}, len(quotes.numbers))
    return Catalogue(Securities.of(market, day), tuple(quotes.numbers), {0: block}, None)


def _replay(catalogue: Catalogue) -> Iterator[tuple[HeldTick, bool, bool]]:
    """Each move that was held, whether it still waits, and whether the index is indicative."""
    securities, rows = catalogue.securities, catalogue.columns.rows[~catalogue.columns.unlisted]
    market, now = securities.market, securities.closes * MICROS
    columns = market.columns(securities.ids[rows].tolist())
    traded = market.grid.traded[market.row(securities.day), columns]
    closes = market.prices(securities.day, columns) / securities.fx[rows]
    sales = list(zip(securities.keys[rows][traded], closes[traded], strict=True))
    tape = Tape(securities, LiveSettings.load().max_tick_move)
    for time in range(now, now + CONFIRMING_TRADES):
        tape.apply(Ticks.of(Kind.TRADES, now, *((*sale, time, 0, True) for sale in sales)))
    moves = {row: run[-1] for row, run in tape.held.items()}
    while (verdicts := judge(catalogue, tape)).confirmed:
        named = ((symbol_key(t.symbol), t.price, t.time, 0, True) for t in verdicts.confirmed)
        tape.apply(Ticks.of(Kind.CONFIRM, now, *named))
    return ((t, row in tape.held, t.security in verdicts.waiting) for row, t in moves.items())


def _is_split(market: Market, day: date, security: str, move: float) -> bool:
    """Whether the share count went the other way by as much, to within a quarter."""
    column, calendar = market.columns([security]), market.calendar
    later = min(calendar.shift(day, _COUNT_LAG), market.last_price_day)
    before = market.shares(calendar.shift(day, -2), column)[0]
    return bool(abs(math.log(move * market.shares(later, column)[0] / before)) < math.log(1.25))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds hgx-2020, djia-2024 and us-market-2024")
    data = parser.parse_args().data
    for case in CASES:
        print(json.dumps(count(data, case)), flush=True)


if __name__ == "__main__":
    main()
