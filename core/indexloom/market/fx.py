"""Exchange rates. A fix holds until the next one."""

from datetime import date

import numpy as np
import polars as pl

from indexloom.arrays import Floats, Ints, Texts
from indexloom.calendars.days import ALWAYS, day_numbers, to_date
from indexloom.market.facts import Facts
from indexloom.market.history import History


class ExchangeRates:
    def __init__(self, fixes: pl.DataFrame, facts: Facts) -> None:
        fixes = fixes.filter(pl.col("currency") != "USD")
        names = np.array(["USD", *fixes["currency"].to_list()], dtype=np.str_)
        self._currencies, codes = np.unique(names, return_inverse=True)
        days = np.append(ALWAYS, day_numbers(fixes["date"]))
        self._rates = History(codes, days, np.append(1.0, fixes["usd_per_unit"].to_numpy()), np.nan)
        self._facts = facts
        self.foreign = facts.foreign()

    def of_currencies(self, day: Ints | int, currencies: Texts) -> Floats:
        """Dollars per unit; NaN where there has been no fix."""
        codes = np.minimum(self._currencies.searchsorted(currencies), len(self._currencies) - 1)
        return np.where(self._currencies[codes] == currencies, self._rates.on(day, codes), np.nan)

    def of_securities(self, day: int, columns: Ints) -> Floats:
        if not len(self.foreign):
            return np.ones(len(columns))
        return self.of_currencies(day, self._facts.text("currency", to_date(day), columns))

    def of_payments(self, cum_days: Ints, columns: Ints, currencies: Texts) -> Floats:
        """The rate for each action's cash: in its own currency if given, else the security's."""
        rates = np.ones(len(columns))
        quoted = (currencies == "") & np.isin(columns, self.foreign)
        for day in np.unique(cum_days[quoted]).tolist():
            rows = quoted & (cum_days == day)
            rates[rows] = self.of_securities(day, columns[rows])
        named = currencies != ""
        rates[named] = self.of_currencies(cum_days[named], currencies[named])
        return rates


def missing_rate(symbol: str, day: date) -> str:
    return f"{symbol} needs an exchange rate on or before {day}: add its currency to the fx table"
