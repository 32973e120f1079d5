"""Corporate actions as the engine reads them: by session and column, in dollars."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from indexloom.arrays import Floats, Ints, Mask
from indexloom.calendars import Calendar
from indexloom.calendars.days import day_numbers
from indexloom.market.fx import ExchangeRates
from indexloom.market.history import History
from indexloom.market.identity import Identities

# The actions that change a last sale, in the order in which one security's are applied.
PRICE_ACTIONS = ("special_dividend", "spin_off", "rights", "split")


class Action(NamedTuple):
    """`amount` and `price` are for each old share if a split shares the day; NaN if not given."""

    day: int
    dated: int
    """The ex-date as given, which is before `day` if the market was closed."""
    column: int
    type: str
    amount: float
    ratio: float
    price: float
    has_price: bool
    child: int
    fungible: bool

    def is_in_the_money(self, price: float) -> bool:
        return self.price < price

    def adjust(self, price: float) -> float:
        """The last sale as it stands once this action has gone ex."""
        match self.type:
            case "special_dividend":
                return price - self.amount
            case "spin_off" if self.has_price:
                return price - self.ratio * self.price
            case "rights" if self.is_in_the_money(price) or np.isnan(self.price):
                return (price + self.ratio * self.price) / (1 + self.ratio)
            case "split":
                return price / self.ratio
        return price


@dataclass(frozen=True, eq=False)
class Dividends:
    """Cash dividends in order of session and column, per share held after that day's split."""

    days: Ints
    columns: Ints
    amounts: Floats
    is_special: Mask

    def between(self, first: int, last: int) -> "Dividends":
        rows = slice(*self.days.searchsorted((first, last + 1)))
        return Dividends(
            self.days[rows], self.columns[rows], self.amounts[rows], self.is_special[rows]
        )


def resolve_actions(
    actions: pl.DataFrame, identities: Identities, calendar: Calendar, rates: ExchangeRates
) -> pl.DataFrame:
    """The table with the fields of `Action`, in the order in which the actions apply."""
    dated = day_numbers(actions["ex_date"])
    days = calendar.counting_from(dated)
    cum_days = calendar.days[np.maximum(calendar.days.searchsorted(days) - 1, 0)]
    columns = identities.subjects(actions)
    currencies = np.array(actions["currency"].fill_null("").to_list(), dtype=np.str_)
    rate = pl.Series(rates.of_payments(cum_days, columns, currencies))
    other = actions["other_symbol"].fill_null(actions["symbol"])
    step = pl.col("type").replace_strict(PRICE_ACTIONS, range(len(PRICE_ACTIONS)), default=-1)
    return (
        actions.with_columns(
            day=pl.Series(days),
            dated=pl.Series(dated),
            column=pl.Series(columns),
            amount=(pl.col("amount") * rate).fill_null(np.nan),
            ratio=pl.col("ratio").fill_null(np.nan),
            price=(pl.col("price") * rate).fill_null(np.nan),
            has_price=pl.col("price").is_not_null(),
            child=pl.Series(identities.holders(other, dated)),
            fungible=pl.col("fungible").fill_null(True),
        )
        .sort("day", "column", step, "ex_date", "type", "child")
        .select(Action._fields)
    )


def of_types(actions: pl.DataFrame, *types: str) -> list[Action]:
    return [Action(*row) for row in actions.filter(pl.col("type").is_in(types)).iter_rows()]


def gather_dividends(actions: pl.DataFrame, splits: History[np.float64]) -> Dividends:
    paid = actions.filter(pl.col("type").is_in(["dividend", "special_dividend"]))
    days, columns = paid["day"].to_numpy(), paid["column"].to_numpy()
    same_day_split = splits.on(days, columns) / splits.on(days - 1, columns)
    is_special = (paid["type"] == "special_dividend").to_numpy()
    return Dividends(days, columns, paid["amount"].to_numpy() / same_day_split, is_special)


def compound(factors: list[tuple[int, int, float]]) -> History[np.float64]:
    """Each security's running product of (day, column, factor) rows, which are in order of day."""
    running: dict[int, float] = {}
    products = []
    for _, column, factor in factors:
        running[column] = running.get(column, 1.0) * factor
        products.append(running[column])
    days = np.array([row[0] for row in factors], dtype=np.int64)
    columns = np.array([row[1] for row in factors], dtype=np.int64)
    return History(columns, days, np.array(products, dtype=np.float64), 1.0)
