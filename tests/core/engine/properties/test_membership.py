"""On random books and markets: members obey their rules, and nothing hangs on names or later data.

The oracle reads the scenario's own rows, not the engine's market.
"""

from collections import Counter
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

from indexloom.backtesting.loop import run_backtest
from indexloom.inputs.tables import Tables
from indexloom.market import build_market
from tests.support.markets import Run, Scenario, custom, day
from tests.support.random_markets import known_on

START, END = day("2024-02-27"), day("2024-04-05")
QUOTA, SECTORS = 2, ("tech", "oil", "food", "gas")


def random_book(rng):
    pick = lambda *options: options[rng.integers(len(options))]  # noqa: E731
    way = pick("daily", "replacement", "replacement", "review")
    lines = [
        'screens.listed = { column = "exchange", one_of = ["XNAS"], applies = "always" }',
        'filters.plain = { column = "type", one_of = ["common"] }',
        'one_per_issuer.by = "market_cap"',
        f'selection.quota = {{ column = "sector", count = {QUOTA} }}',
        'actions.spin_off = "add_child_if_eligible"',
        pick("", "actions.remove_halted_after_months = 1", "actions.retest_parent = true"),
    ]
    if way == "daily":
        lines.append('selection.additions = "daily"')
    else:
        lines += [f"selection.count = {pick(1, 3, 6)}", pick("", 'weighting.by = "equal"')]
    if way == "replacement":
        lines += ['replacement.rank_by = ["price"]', pick("", "selection.reconstitute = false")]
        lines.append(pick("", 'replacement.prefer_same = "sector"', "replacement.max_weight = 0.4"))
    if way == "review" or rng.random() < 0.6:
        notice = pick(
            "", ", reference.offset = -6", ", reference.offset = -9, announcement.offset = -2"
        )
        lines.append(f'review = {{ months = [3], after_close = "third friday"{notice} }}')
    if rng.random() < 0.4:
        first_day = pick("2024-03-11", "2024-03-18", "2024-03-19")
        lines.append(
            f'editions = [{{ name = "b", first_day = {first_day}, weighting.by = "price" }}]'
        )
    return custom("\n".join(lines))


class World:
    """Sixteen securities that list, move to the counter, halt, merge and spin others off."""

    def __init__(self, rng):
        self.rng, self.market = rng, Scenario("2024-01-02", END, exchange="XNAS")
        self.days = [each for each in self.market.sessions if each > START]
        self.facts, self.barred, self.halts, self.born = {}, {}, {}, {}
        for number in range(16):
            self.security(f"S{number:02}", self.some_day() if number > 11 else None)
        for symbol in list(self.facts)[2:12]:
            self.event(symbol, self.some_day(), rng.choice(["otc", "halt", "merger", "spin", "-"]))
        if rng.random() < 0.4:
            on = self.some_day()
            self.market.override("X", on, "postpone", until=self.days[-3])

    def some_day(self):
        return self.days[self.rng.integers(len(self.days) - 3)]

    def security(self, symbol, since):
        rng = self.rng
        facts = self.facts[symbol] = {
            "sector": str(rng.choice(SECTORS)),
            "issuer": f"issuer {rng.integers(12)}",
            "type": "common" if symbol < "S02" or rng.random() < 0.85 else "preferred",
        }
        price = rng.uniform(20, 80)
        self.market.stock(symbol, price, rng.uniform(100, 900), since=since, **facts)
        for on in [each for each in self.days if each > (since or START)][::3]:
            self.market.price(symbol, on, price := price * rng.lognormal(0, 0.1))

    def event(self, symbol, on, kind):
        if kind == "otc":
            self.barred[symbol] = on
            self.market.fact(symbol, on, exchange="OTCM")
        elif kind == "merger":
            self.barred[symbol] = on
            self.market.remove(symbol, on)
        elif kind == "halt":
            until = self.days[
                min(self.days.index(on) + self.rng.integers(1, 30), len(self.days) - 1)
            ]
            self.halts[symbol] = on, until
            self.market.action(symbol, on, "halt").action(symbol, until, "resume")
        elif kind == "spin":
            self.born[child := f"K{symbol[1:]}"] = on
            self.security(child, on)
            self.market.action(symbol, on, "spin_off", other_symbol=child, ratio=0.05)


def members_obey_their_rules(world, run):
    for previous, today in pairwise(run.market.calendar.between(START, END)):
        held = {symbol for symbol in run.members(today) if world.born.get(symbol) != today}
        facts = [world.facts[symbol] for symbol in held]
        assert all(each["type"] == "common" for each in facts), today
        assert max(Counter(each["sector"] for each in facts).values(), default=0) <= QUOTA, today
        assert len({each["issuer"] for each in facts}) == len(held), today
        assert all(today < world.barred[symbol] for symbol in held & set(world.barred)), today
        for symbol in (held - run.members(previous)) & set(world.halts):
            assert not world.halts[symbol][0] <= today < world.halts[symbol][1], today


def renamed(tables, rng):
    old = tables.prices["symbol"].unique().sort().to_list()
    names = dict(zip(old, (f"N{n:02}" for n in rng.permutation(len(old))), strict=True))
    columns = pl.col("^(symbol|other_symbol)$").replace(names)
    return Tables(**{name: rows.with_columns(columns) for name, rows in tables.items()})


def check(seed):
    rng = np.random.default_rng(seed)
    book, world = random_book(rng), World(rng)
    tables = world.market.tables()
    run = Run(book, build_market(tables), START, END)
    members_obey_their_rules(world, run)

    levels = run.result.levels
    others = run_backtest(book, build_market(renamed(tables, rng)), START, END, 1000).levels
    assert others["level"].to_list() == pytest.approx(levels["level"].to_list(), rel=1e-12)

    cut = world.some_day()
    earlier = run_backtest(book, build_market(known_on(tables, cut)), START, cut, 1000).levels
    assert earlier.equals(levels.filter(pl.col("date") <= cut))


@pytest.mark.parametrize("seeds", [range(10), pytest.param(range(10, 200), marks=pytest.mark.slow)])
def test_members_obey_their_rules_however_they_came_in(seeds):
    for seed in seeds:
        try:
            check(seed)
        except AssertionError as error:
            raise AssertionError(f"seed {seed}") from error
