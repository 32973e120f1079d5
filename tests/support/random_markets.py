"""Seeded markets in which something happens on most days, and books that can run on any of them."""

from dataclasses import replace

import numpy as np
import polars as pl

from indexloom.inputs.tables import Tables
from indexloom.rulebook import load_rulebook, shipped_rulebooks
from tests.support.families import ETFS, PROPERTY_SECTORS
from tests.support.markets import Scenario, custom, day
from tests.support.sources import ROOT

EXAMPLES = ROOT / "examples" / "rulebooks"
START, END = day("2024-02-21"), day("2024-03-26")

_MONTHLY = """
[review]
months = [1, 2, 3, 4]
after_close = "third friday"
reference = { day = "last session", months_before = 1 }
announcement = { offset = -4 }
"""
_CUSTOM = {
    "tiered": """
        screens.listed = { column = "exchange", one_of = ["XNAS"], applies = "always" }
        selection = { count = 20, enter_within = 15, stay_within = 25 }
        weighting.caps = [{ max = 0.5, group = "sector" }, { max = 0.1 }]
        actions.spin_off = "add_child_if_eligible"
        share_changes.apply = "if_large"
        returns = { synchronised = 2024-03-09, withholding_by_country = { CA = 0.1 } }
    """
    + _MONTHLY,
    "equal": """
        selection.reconstitute = false
        weighting.by = "equal"
        replacement.rank_by = ["price"]
        actions = { special_dividend = "ignore", rights = "keep_weight", spin_off = "keep_weight" }
    """
    + _MONTHLY,
    "listed": """
        weighting.by = "price"
        actions.special_dividend = "adjust_price_net"
        universe.symbols = ["S00", "S01", "S02", "S03", "S04", "S05"]
        universe.members = [
            { symbol = "S06", last_day = 2024-03-02 }, { symbol = "S07", first_day = 2024-03-13 },
        ]
        editions = [{ name = "next", first_day = 2024-03-17, returns.withholding = 0.1 }]
    """,
}


def books():
    """Every shipped book and edition, every example that needs no list, and three more."""
    found = dict(shipped_rulebooks())
    found["HGX-2012"] = found["HGX"].with_edition("2012")
    found["ETRE"] = replace(found["ETRE"], indexes=found["ETRE"].indexes[::5])
    found |= {name: load_rulebook(EXAMPLES / f"{name}.toml") for name in ("top500", "dividend30")}
    return found | {name: custom(rules) for name, rules in _CUSTOM.items()}


def start_of(book):
    """Early enough for a review: ETRE's reads December."""
    return day("2023-12-29") if book.family == "ETRE" else START


class _Dice:
    """Draws a market. With `still`, prices move only by their actions."""

    def __init__(self, seed, still):
        self.rng, self.still = np.random.default_rng(seed), still
        self.market = Scenario("2023-06-01", END, exchange="XNAS", type="common")
        self.days = [each for each in self.market.sessions if each > START]
        self.market.fx("CAD", "2023-06-01", 0.75)
        for each in [] if still else self.days[::3]:
            self.market.fx("CAD", each, self.rng.uniform(0.7, 0.8))

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def security(self, symbol, number, since=None, price=None):
        category = ("reit", "reit", None, "bdc", "energy_mlp", "mortgage_reit")[number % 6]
        price = price or self.rng.uniform(20, 80)
        self.market.stock(
            symbol,
            price,
            self.rng.lognormal(18.5, 0.8),
            since=since,
            icb="30201025" if number % 7 else "8777",
            category=category,
            reit_sector=PROPERTY_SECTORS[number % 5],
            sector=f"sector {number % 4}",
            dividend_frequency="quarterly",
            country="US" if number % 9 else "CA",
            currency="USD" if number % 9 else "CAD",
        )
        self.market.fundamentals(symbol, since, total_debt=self.rng.uniform(0, 2e9), cash=1e8)
        return price

    def life(self, symbol, price, is_mortal):
        market = self.market
        market.action(symbol, "2023-11-15", "dividend", amount=price * self.rng.uniform(0.01, 0.02))
        kinds = ["special", "split", "rights", "spin_off", "shares", "halt", "rename"]
        kinds += [] if self.still else ["dividend"]
        kinds += ["remove", "delist", "exclude"] if is_mortal else []
        for on in self.days:
            if self.rng.random() < 0.06:
                kind = self.pick(kinds)
                symbol, price = getattr(self, f"_{kind}")(symbol, on, price)
                if kind in ("remove", "rename"):
                    return
            price *= 1 if self.still else self.rng.lognormal(0, 0.03)
            market.price(symbol, on, price if self.rng.random() > 0.03 else None)

    def _dividend(self, symbol, on, price):
        self.market.action(symbol, on, "dividend", amount=price / 100)
        return symbol, price

    def _special(self, symbol, on, price):
        self.market.action(symbol, on, "special_dividend", amount=price / 10)
        return symbol, price * 0.9

    def _split(self, symbol, on, price):
        self.market.action(symbol, on, "split", ratio=(ratio := self.pick([2, 0.5, 1.05])))
        return symbol, price / ratio

    def _rights(self, symbol, on, price):
        ratio, offer = self.pick([0.25, 0.5]), price * self.pick([0.5, 1.5])
        self.market.action(symbol, on, "rights", ratio=ratio, price=offer)
        return symbol, min(price, (price + ratio * offer) / (1 + ratio))

    def _spin_off(self, symbol, on, price):
        child, given = (
            f"{symbol}.{on:%m%d}",
            self.pick([price / 4, price / 4 if self.still else None]),
        )
        self.security(child, int(symbol[1:3]), on, price / 4)
        self.market.action(symbol, on, "spin_off", other_symbol=child, ratio=0.5, price=given)
        return symbol, price * 7 / 8

    def _shares(self, symbol, on, price):
        self.market.shares(symbol, on, self.rng.lognormal(18.5, 0.2))
        return symbol, price

    def _halt(self, symbol, on, price):
        self.market.action(symbol, on, "halt")
        self.market.action(symbol, self.pick(self.days[self.days.index(on) :]), "resume")
        return symbol, price

    def _rename(self, symbol, on, price):
        self.market.price(symbol, on, price).rename(symbol, on, f"{symbol}.NEW")
        return symbol, price

    def _remove(self, symbol, on, price):
        self.market.remove(
            symbol, on, price=None if self.still else self.pick([None, 0, price / 2])
        )
        if on < self.days[-3]:
            self.security(symbol, 1, self.days[-2])
        return symbol, price

    def _delist(self, symbol, on, price):
        self.market.fact(symbol, on, exchange="OTCM")
        return symbol, price

    def _exclude(self, symbol, on, price):
        for family in ("HGX", "OFIN", "ETRE", "NYDVHI", "X"):
            self.market.override(family, on, "remove", symbol)
        return symbol, price


def random_market(seed, still=False):
    """Forty securities and NYDVHI's ETFs. Half of the forty are never removed."""
    dice = _Dice(seed, still)
    for number in range(40):
        symbol = f"S{number:02}"
        dice.life(symbol, dice.security(symbol, number), is_mortal=number >= 20 or number == 3)
    for symbol in (symbol for symbols in ETFS.values() for symbol in symbols):
        dice.market.stock(symbol, 25, 1e6, exchange="ARCX", type="etf", sector="funds")
        dice.market.fundamentals(symbol, aum=dice.rng.uniform(1e8, 1e9))
    dice.security("IPO", 1, dice.pick(dice.days))
    return dice.market.tables()


def shuffled(tables, seed):
    return Tables(
        **{k: rows.sample(fraction=1, shuffle=True, seed=seed) for k, rows in tables.items()}
    )


def known_on(tables, on):
    """Without the rows dated later, but for a removal that sets that day's closing price."""
    kept = {}
    for name, rows in tables.items():
        if name == "actions":
            sets_price = (pl.col("type") == "merger") & pl.col("price").is_not_null()
            following = tables.prices["date"].filter(tables.prices["date"] > on).min()
            kept[name] = rows.filter(
                (pl.col("ex_date") <= on) | (sets_price & (pl.col("ex_date") == following))
            )
        else:
            kept[name] = rows.filter(pl.col("date").is_null() | (pl.col("date") <= on))
    return Tables(**kept)
