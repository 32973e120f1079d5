"""The simulated market in the part of a data vendor and a feed, on the stack's own clock."""

import threading
from dataclasses import replace
from datetime import date, timedelta

import polars as pl

from indexloom import engine
from indexloom.calendars import Calendar
from indexloom.client import TickPublisher
from indexloom.inputs.tables import Tables
from indexloom.market import Overrides
from indexloom.rulebook import shipped_rulebooks
from indexloom.simulation import TickSimulator, simulate_market
from indexloom_runtime.clock import Clock

FEATURED = "HGX"
_HISTORY_SESSIONS = 20  # reaches back past the reference date of the featured review
_QUARTER, _YEAR = timedelta(days=100), timedelta(days=365)
_BURST_SECONDS, _BURST_TRADES = 0.2, 200


class Exchange:
    """Its story starts on the day of the featured index's last announcement before `today`."""

    def __init__(self, today: date) -> None:
        book = shipped_rulebooks()[FEATURED]
        self.calendar = Calendar(book.calendar)
        no_overrides = Overrides(Tables().overrides)
        past = engine.reviews(book.indexes[0], self.calendar, no_overrides, today - _QUARTER, today)
        self.review_day = past[-1].announcement
        self.first_day = self.calendar.shift(self.review_day, -_HISTORY_SESSIONS)
        self.last_day = self.review_day + _YEAR
        self._tables = simulate_market(self.first_day, self.last_day)

    def history(self) -> Tables:
        """Closes through the review day. The rest is dated, and waits in the stack for its day."""
        closes = self._tables.prices.filter(pl.col("date") <= self.review_day)
        return replace(self._tables, prices=closes)

    def trade(
        self, day: date, feed: TickPublisher, clock: Clock, stop: threading.Event
    ) -> Tables | None:
        """Send trades until the close, and give the day's closes. None if stopped before."""
        simulator = TickSimulator.after(self._tables, day, seed=day.toordinal())
        planned = self._tables.prices.filter(date=day)
        last_sales = dict(planned.select("symbol", "close").iter_rows())
        while clock.now() < self.calendar.closes_at(day):
            symbols, prices = (
                column.tolist() for column in simulator.trades(_BURST_TRADES, _BURST_SECONDS)
            )
            feed.send_many(symbols, prices)
            last_sales.update(zip(symbols, prices, strict=True))
            if stop.wait(_BURST_SECONDS):
                return None
        closes = pl.col("symbol").replace_strict(last_sales, return_dtype=pl.Float64)
        return Tables(prices=planned.with_columns(close=closes))
