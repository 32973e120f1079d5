"""Seeded markets with several actions on one security and day, and books that treat them every way.

The market knows what each share is worth, by following a holder through each action. It never asks
the engine.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import polars as pl

from indexloom.calendars import Calendar
from indexloom.inputs.tables import TREATMENTS, Tables
from tests.support.markets import custom

FIRST, START, END = date(2024, 2, 29), date(2024, 3, 1), date(2024, 3, 20)
PRICING, EFFECTIVE = date(2024, 3, 8), date(2024, 3, 18)
SESSIONS = Calendar("XNYS").between(FIRST, END)
TAX = {"US": 0.3, "CA": 0.15, "GB": 0.0}
REVIEW = 'review = { months = [3], after_close = "third friday", reference = "second friday" }'
WEIGHTINGS = (
    'by = "market_cap"',
    'by = "float_market_cap"',
    'by = "price"',
    'by = "equal"',
    'by = "market_cap", power = 0.5',
    'by = "market_cap", caps = [{ max = 0.3 }]',
    'by = "rank", rank_weights = [0.3, 0.2]',
)


def pick(rng, options):
    return options[rng.integers(len(options))]


def treatments(action, lossless):
    """To ignore rights or a spin-off is to give their value up."""
    keeps = action == "special_dividend" or not lossless
    return [each for each in TREATMENTS[action] if keeps or each != "ignore"]


@dataclass
class Book:
    weighting: str
    method: str
    actions: dict
    rules: list

    def parsed(self, notional=None):
        scale = f", notional = {notional}" if notional else ""
        taxes = ", ".join(f"{country} = {rate}" for country, rate in TAX.items())
        lines = [
            f"weighting = {{ {self.weighting}{scale} }}",
            f'returns = {{ method = "{self.method}", withholding_by_country = {{ {taxes} }} }}',
            'screens.listed = { column = "exchange", one_of = ["XNAS"] }',
            *(f'actions.{action} = "{treatment}"' for action, treatment in self.actions.items()),
            *self.rules,
        ]
        return custom("\n".join(lines))


def random_book(seed, lossless=True):
    rng = np.random.default_rng([seed, 1])
    weighting = WEIGHTINGS[seed % len(WEIGHTINGS)]
    actions = {action: pick(rng, treatments(action, lossless)) for action in TREATMENTS}
    actions["split"] = pick(rng, ["adjust_shares", "adjust_price"])
    ways_in = [
        [],
        [REVIEW],
        [REVIEW, "selection.count = 6"],
        [REVIEW, "selection = { count = 6, reconstitute = false }"],
    ]
    ways_in += [[*ways_in[-1], 'replacement.rank_by = ["market_cap"]']]
    ways_in += [['selection.additions = "daily"']] * (weighting in WEIGHTINGS[:3])
    rules = pick(rng, ways_in)
    if "price" not in weighting:
        rules += [f'share_changes.apply = "{pick(rng, ["at_review", "if_large", "always"])}"']
    return Book(weighting, pick(rng, ["dividend_points", "divisor"]), actions, rules)


@dataclass(eq=False)
class Stock:
    symbol: str
    worth: float
    """In dollars."""
    currency: str
    country: str
    is_priced: bool = True
    is_halted: bool = False
    is_gone: bool = False
    unpriced: list = field(default_factory=list)
    """Children that have had no price yet."""


@dataclass
class Cash:
    """What one share that closed the day before is paid, and the shares that it can become."""

    ordinary: float = 0.0
    special: float = 0.0
    shares: float = 1.0


class StackedMarket:
    """With `still`, a price moves only by its actions, and no move hides in a stale last sale."""

    def __init__(self, seed, still=True, removals=True):
        self.rng, self.still, self.removals = np.random.default_rng([seed, 2]), still, removals
        self.rows, self.stocks = defaultdict(list), []
        self.cash, self.chosen = defaultdict(Cash), {}
        self.fixes = {"USD": 1.0, "EUR": 1.25, "JPY": 0.007}
        self.day = FIRST
        for number in range(11):
            self._list(self.rng.uniform(20, 80), "XNAS" if number % 4 != 3 else "OTCM")
        for self.day in SESSIONS:
            self._fix()
            # A child is listed after its parent, and so goes through its own actions after it.
            for stock in self.stocks:
                if self.day > START and not stock.is_gone:
                    self._act(stock)
            for stock in reversed(self.stocks):
                self._trade(stock)

    def tables(self):
        return Tables(
            **{k: pl.DataFrame(v, infer_schema_length=None) for k, v in self.rows.items()}
        )

    def _chance(self, probability):
        return self.rng.random() < probability

    def _list(self, worth, exchange):
        symbol = f"{pick(self.rng, 'ABCXYZ')}{len(self.stocks)}"
        currency, country = pick(self.rng, ["USD", *self.fixes]), pick(self.rng, list(TAX))
        self.stocks.append(stock := Stock(symbol, worth, currency, country))
        self._row("securities", stock, exchange=exchange, currency=currency, country=country)
        self.rows["securities"][-1]["date"] = None
        self._row("shares", stock, shares=self.rng.uniform(1e6, 3e6))
        self._row("fundamentals", stock, free_float=self.rng.uniform(0.5, 1))
        return stock

    def _row(self, table, stock, **cells):
        self.rows[table].append({"date": self.day, "symbol": stock.symbol, **cells})

    def _fix(self):
        self.cum_fixes = dict(self.fixes)
        for currency in ("EUR", "JPY"):
            self.fixes[currency] *= 1 if self.still else self.rng.lognormal(0, 0.01)
            fix = {"date": self.day, "currency": currency, "usd_per_unit": self.fixes[currency]}
            self.rows["fx"].append(fix)

    def _action(self, stock, kind, **terms):
        named = pick(self.rng, [None, None, *self.fixes])
        for name in ("amount", "price"):
            if terms.get(name):
                terms[name] /= self.cum_fixes[named or stock.currency]
        row = {"ex_date": self.day, "symbol": stock.symbol, "type": kind, "currency": named}
        self.rows["actions"].append(row | terms)
        if kind in TREATMENTS and (self.day, stock.symbol, kind) not in self.chosen:
            treatment = pick(self.rng, treatments(kind, self.still)) if self._chance(0.25) else None
            self.chosen[self.day, stock.symbol, kind] = treatment
            if treatment:
                cells = {"index": "X", "type": "treat", "author": "operator-a", "reason": "decided"}
                self._row("overrides", stock, action=kind, treatment=treatment, **cells)

    def _act(self, stock):
        is_busy = self._chance(0.5 if stock.unpriced or not stock.is_priced else 0.15)
        if self._chance(0.25 if stock.is_halted else 0.04) and stock.is_priced:
            stock.is_halted = not stock.is_halted
            self._action(stock, "halt" if stock.is_halted else "resume")
        if not is_busy:
            return
        if self.removals and stock.is_priced and self._may_go(stock) and self._chance(0.15):
            stock.is_gone = True
            self._action(stock, "merger")
            return
        steps = [self._special, self._ordinary, self._spin_off, self._spin_off, self._rights]
        for step in [
            *(steps if stock.is_priced else ()),
            self._split,
            self._recount,
            self._requote,
        ]:
            if self._chance(0.25 if step == self._spin_off else 0.4):
                step(stock)

    def _may_go(self, stock):
        handed_out = (
            r.get("other_symbol") for r in self.rows["actions"] if r["ex_date"] == self.day
        )
        return stock not in self.stocks[:6] and stock.symbol not in handed_out

    def _special(self, stock):
        amount = self.cash[self.day, stock.symbol].special = stock.worth * 0.15
        self._action(stock, "special_dividend", amount=amount)
        stock.worth -= amount

    def _ordinary(self, stock):
        if not (self.still and (stock.is_halted or stock.unpriced)):
            amount = self.cash[self.day, stock.symbol].ordinary = stock.worth * 0.03
            self._action(stock, "dividend", amount=amount)
            stock.worth -= amount

    def _spin_off(self, stock):
        today = [r for r in self.rows["actions"] if r["ex_date"] == self.day]
        taken = [r.get("other_symbol") for r in today if r["symbol"] == stock.symbol]
        later = self.stocks[self.stocks.index(stock) + 1 :]
        traded = [s for s in later if s.is_priced and not (s.is_gone or s.unpriced)]
        traded = [s for s in traded if s.symbol not in taken]
        has_price = self._chance(0.4)
        if traded and self._chance(0.35):
            child = pick(self.rng, traded)
        elif len(self.stocks) < 24:
            child = self._list(self.rng.uniform(10, 40), pick(self.rng, ["XNAS", "OTCM"]))
            child.is_priced = has_price
            stock.unpriced += [] if has_price else [child]
        else:
            return
        ratio, price = 0.15 * stock.worth / child.worth, child.worth if has_price else None
        self._action(stock, "spin_off", other_symbol=child.symbol, ratio=ratio, price=price)
        stock.worth -= ratio * child.worth

    def _rights(self, stock):
        cash = self.cash[self.day, stock.symbol]
        # At the money, they lapse even for an index whose own price of the share is higher.
        lapsing = 9 if stock.unpriced or cash.ordinary else 1
        ratio, offer = pick(self.rng, [0.25, 1]), stock.worth * pick(self.rng, [0.5, 0.8, lapsing])
        self._action(stock, "rights", ratio=ratio, price=offer)
        if offer < stock.worth:
            stock.worth = (stock.worth + ratio * offer) / (1 + ratio)
            cash.shares *= 1 + ratio

    def _split(self, stock):
        self._action(stock, "split", ratio=(ratio := pick(self.rng, [2, 1 / 3, 1.05])))
        stock.worth /= ratio
        self.cash[self.day, stock.symbol].shares *= ratio

    def _recount(self, stock):
        if self.rows["shares"][-1]["symbol"] != stock.symbol and not self._is_newborn(stock):
            self._row("shares", stock, shares=self.rng.uniform(1e6, 3e6))

    def _is_newborn(self, stock):
        return any(
            (r["date"], r["symbol"]) == (self.day, stock.symbol) for r in self.rows["shares"]
        )

    def _requote(self, stock):
        stock.currency = pick(self.rng, list(self.fixes))
        self._row("securities", stock, currency=stock.currency)

    def _trade(self, stock):
        """Children come first. A parent that trades without one of them would show as a loss."""
        must = self.day <= START or self.cash[self.day, stock.symbol].ordinary
        if stock.is_gone:
            return
        if stock.is_halted:
            self._row("prices", stock, close=self.rng.uniform(1, 1000))
        elif must or self._chance(0.8 if stock.is_priced else 0.3):
            waiting = [child for child in stock.unpriced if not child.is_priced]
            if self.still and waiting and not must:
                return
            for child in waiting if self.still else ():
                self._close(child)
            self._close(stock)
        stock.unpriced = [child for child in stock.unpriced if not child.is_priced]

    def _close(self, stock):
        stock.worth *= 1 if self.still else self.rng.lognormal(0, 0.02)
        stock.is_priced = True
        self._row("prices", stock, close=stock.worth / self.fixes[stock.currency])
