"""Tiny markets, written a line at a time, and runs on them that can be read by day and ticker."""

from collections import defaultdict
from datetime import date

import numpy as np
import polars as pl

from indexloom import engine
from indexloom.backtesting.recorder import Recorder
from indexloom.calendars import Calendar
from indexloom.inputs.tables import Tables
from indexloom.market import build_market
from indexloom.rulebook import load_rulebook, parse_rulebook


def day(text):
    return date.fromisoformat(text) if isinstance(text, str) else text


def custom(rules=""):
    """A user's book with the series X, XT (gross) and XN (net), based at 1,000."""
    series = 'indexes = [{ symbol = "X", total_return = "XT", net_return = "XN" }]'
    return parse_rulebook(f'family = "X"\n{series}\n{rules}')


class Scenario:
    """Each security trades on every session, at the price and volume last set for it."""

    def __init__(self, first, last, *, start=None, book=None, calendar="XNYS", **facts):
        """A run begins on `start`. Every security has `facts` unless it is given others."""
        self.sessions = Calendar(calendar).between(day(first), day(last))
        self.start, self.book, self.calendar = day(start or first), book, calendar
        self.facts = facts
        self.members = None
        self._days = np.array(self.sessions, dtype="datetime64[D]")
        self._closes, self._volumes = {}, {}
        self.rows = defaultdict(list)

    def stock(self, symbol, price=10.0, shares=None, *, volume=1e6, since=None, **facts):
        """With `since`, its prices, count and facts all begin on that day."""
        self.price(symbol, since or self.sessions[0], price)
        self.volume(symbol, since or self.sessions[0], volume)
        if shares:
            self.shares(symbol, since or self.sessions[0], shares)
        return self.fact(symbol, since, **{**self.facts, **facts})

    def price(self, symbol, first, close, last=None):
        """From `first` on, or through `last`. A close of None means no trade."""
        return self._set(self._closes, symbol, first, last, close)

    def volume(self, symbol, first, shares, last=None):
        return self._set(self._volumes, symbol, first, last, shares)

    def monthly_volume(self, symbol, month, shares):
        """All of a month's trading, such as that of "2024-05", on its first session."""
        inside = [session for session in self.sessions if f"{session:%Y-%m}" == month]
        self.volume(symbol, inside[0], 0, inside[-1])
        return self.volume(symbol, inside[0], shares, inside[0])

    def fact(self, symbol, on, **facts):
        if "listed" in facts:
            facts["listed"] = day(facts["listed"])
        return self._add("securities", date=day(on), symbol=symbol, **facts)

    def shares(self, symbol, on, count):
        return self._add("shares", date=day(on), symbol=symbol, shares=count)

    def fundamentals(self, symbol, on=None, **numbers):
        numbers = {name: float(number) for name, number in numbers.items()}
        return self._add("fundamentals", date=day(on or self.sessions[0]), symbol=symbol, **numbers)

    def action(self, symbol, on, kind, **terms):
        return self._add("actions", ex_date=day(on), symbol=symbol, type=kind, **terms)

    def split(self, symbol, on, ratio):
        """The action, and the fall in price that goes with it."""
        self._closes[symbol][self._days >= np.datetime64(day(on))] /= ratio
        return self.action(symbol, on, "split", ratio=ratio)

    def rename(self, symbol, on, new):
        """The action, with prices and volumes moved to the new ticker from that day."""
        later = self._days >= np.datetime64(day(on))
        for series in (self._closes, self._volumes):
            series.setdefault(new, np.full(len(later), np.nan))[later] = series[symbol][later]
            series[symbol][later] = np.nan
        return self.action(symbol, on, "symbol_change", other_symbol=new)

    def remove(self, symbol, on, kind="merger", **terms):
        """The action, and the end of trading."""
        return self.price(symbol, on, None).action(symbol, on, kind, **terms)

    def fx(self, currency, on, rate):
        return self._add("fx", date=day(on), currency=currency, usd_per_unit=rate)

    def closure(self, on, calendar=None):
        return self._add("closures", date=day(on), calendar=calendar)

    def override(self, index, on, kind, symbol=None, *, until=None, **terms):
        row = {"date": day(on), "index": index, "type": kind, "symbol": symbol, "until": day(until)}
        return self._add("overrides", **row, **terms, author="operator-a", reason="as decided")

    def tables(self):
        blank = np.full(len(self._days), np.nan)
        prices = pl.DataFrame(
            {
                "date": np.tile(self._days, len(self._closes)),
                "symbol": [symbol for symbol in self._closes for _ in self.sessions],
                "close": np.concatenate(list(self._closes.values())),
                "volume": np.concatenate([self._volumes.get(s, blank) for s in self._closes]),
            },
            nan_to_null=True,
        )
        frames = {k: pl.DataFrame(rows, infer_schema_length=None) for k, rows in self.rows.items()}
        return Tables(prices.drop_nulls("close"), **frames)

    def market(self):
        return build_market(self.tables(), self.calendar)

    def run(self, book=None, *, start=None, end=None, members=None, base_value=1000.0):
        """`members` is a list of tickers, or a mapping from ticker to index shares."""
        book, members = book or self.book, members or self.members
        book = load_rulebook(book) if isinstance(book, str) else book
        given = pl.DataFrame({"symbol": list(members)}) if members else None
        if isinstance(members, dict):
            given = given.with_columns(index_shares=np.array(list(members.values()), dtype=float))
        first, last = day(start or self.start), day(end or self.sessions[-1])
        return Run(book, self.market(), first, last, base_value, given)

    def _add(self, table, **row):
        self.rows[table].append(row)
        return self

    def _set(self, series, symbol, first, last, value):
        inside = self._days >= np.datetime64(day(first))
        inside &= self._days <= np.datetime64(day(last) or date.max)
        values = series.setdefault(symbol, np.full(len(self._days), np.nan))
        values[inside] = np.nan if value is None else value
        return self


class Run:
    """A book taken through every open and close, one at a time, as the services take it.

    What is read without a day is that of the last one; without an index, that of the first.
    """

    def __init__(self, book, market, first, last, base_value=1000.0, constituents=None):
        self.book, self.market, self.last = book, market, last
        self.openings, self.closings, self.states, self.proformas = {}, {}, {}, {}
        recorder = Recorder(market)
        for index in book.indexes:
            self._follow(index, first, base_value, constituents, recorder)
        self.result = recorder.result()

    def _follow(self, index, first, base_value, constituents, recorder):
        market, calendar, symbol = self.market, self.market.calendar, index.symbol

        def review(dates, state, given=None):
            selection = engine.select(index, market, dates, state, given)
            recorder.selected(selection)
            proforma = engine.weigh(index, market, selection, given)
            self.proformas[symbol, dates.announcement] = proforma
            return proforma

        launched = review(engine.launch_dates(calendar, first), None, constituents)
        step = self.openings[symbol, first] = engine.launch(index, market, launched, base_value)
        recorder.opened(step)
        reviews, pending = engine.reviews(index, calendar, market.overrides, first, self.last), {}
        for today in calendar.between(first, self.last):
            if today > first:
                step = engine.open_session(index, market, step.state, today, pending.get(today))
                self.openings[symbol, today] = step
                recorder.opened(step)
                step = self.closings[symbol, today] = engine.close_session(
                    index, market, step.state
                )
                recorder.closed(step)
            self.states[symbol, today] = step.state
            for dates in reviews:
                if dates.announcement == today and not engine.is_skipped(dates, first):
                    pending[dates.effective] = review(dates, step.state)

    def _key(self, on, index):
        symbol = self.book.index(index).symbol if index else self.book.indexes[0].symbol
        return symbol, day(on or self.last)

    def _version(self, on, series):
        versions = self.states[self._key(on, series)].versions
        return next(v for v in versions if series in (None, v.symbol))

    def _by_ticker(self, on, securities, values):
        symbols = self.market.symbols(on, self.market.columns(securities))
        return dict(zip(symbols.tolist(), values.tolist(), strict=True))

    def _at_open(self, on, index, name):
        state = self.openings[self._key(on, index)].state
        return self._by_ticker(state.day, state.holdings.securities, getattr(state.holdings, name))

    def level(self, on=None, series=None):
        return self._version(on, series).level

    def divisor(self, on=None, series=None):
        return self._version(on, series).divisor

    def shares(self, on=None, index=None):
        return self._at_open(on, index, "index_shares")

    def members(self, on=None, index=None):
        return set(self.shares(on, index))

    def opening_prices(self, on=None, index=None):
        return self._at_open(on, index, "prices")

    def weights(self, on=None, index=None):
        """At the open."""
        return self._at_open(on, index, "weights")

    def finding(self, rule, on=None):
        return next(f for f in self.closings[self._key(on, None)].findings if f.rule == rule)

    def journal(self, symbol=None, series=None):
        """The reasons given for one security's entries, or for the index's own."""
        rows = self.result.journal.filter(
            pl.col("symbol").eq_missing(symbol), index=series or self.book.indexes[0].symbol
        )
        return rows["reason"].to_list()

    def decision(self, symbol, rule="membership", index=None):
        """The latest row for a security and rule."""
        index = self._key(None, index)[0]
        return self.result.decisions.filter(symbol=symbol, rule=rule, index=index).row(
            -1, named=True
        )

    def warnings(self, code):
        return [notice.message for notice in self.result.notices if notice.code == code]
