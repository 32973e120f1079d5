"""Shares outstanding. A count holds until the next row, scaled by splits and rights meanwhile."""

import numpy as np
import polars as pl

from indexloom.arrays import Floats, Ints, Mask
from indexloom.calendars.days import NEVER, day_numbers
from indexloom.market.history import History
from indexloom.market.identity import Identities
from indexloom.market.prices import PriceRows


class ShareCounts:
    def __init__(self, rows: History[np.float64], factors: History[np.float64]) -> None:
        self._rows = rows
        self._factors = factors

    @property
    def days(self) -> Ints:
        return self._rows.days

    def on(self, day: int, columns: Ints, known: int | None = None) -> Floats:
        """The counts on `day`, from the rows in force on the day `known` if that is given."""
        counts, dated = self._rows.dated(day if known is None else known, columns)
        return counts * (self._factors.on(day, columns) / self._factors.on(dated, columns))

    def change(self, previous: int, day: int, columns: Ints) -> Floats:
        """New count over old, leaving out what an action explains; 1 where either is unknown."""
        ratio = self.on(day, columns) / self.on(day, columns, known=previous)
        return np.where(np.isnan(ratio), 1.0, ratio)


def count_rows(
    shares: pl.DataFrame, trades: PriceRows, traded: Mask, sessions: Ints, identities: Identities
) -> History[np.float64]:
    """The `shares` table, and before a security's first row in it, market cap over close."""
    shares = shares.filter(pl.col("shares") > 0).sort("date", "symbol")
    days = day_numbers(shares["date"])
    columns = identities.holders(shares["symbol"], days)
    counts = shares["shares"].to_numpy()
    if trades.frame["market_cap"].null_count() < trades.frame.height:
        first_row = np.full(len(identities.ids), NEVER)
        np.minimum.at(first_row, columns, days)
        implied = (trades.frame["market_cap"] / trades.frame["close"]).to_numpy()
        dated = sessions[trades.rows]
        use = (implied > 0) & (dated < first_row[trades.columns])
        use &= traded[trades.rows, trades.columns]
        columns = np.append(trades.columns[use], columns)
        days, counts = np.append(dated[use], days), np.append(implied[use], counts)
    return History(columns, days, counts, np.nan)
