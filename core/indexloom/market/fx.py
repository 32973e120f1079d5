"""Exchange rates. A fix holds until the next one."""

from datetime import date

import numpy as np
import polars as pl

from indexloom.arrays import Floats, Ints, Texts
from indexloom.calendars.days import ALWAYS, day_numbers, to_date
from indexloom.inputs.series import dollar_rates
from indexloom.market.facts import Facts
from indexloom.market.history import History


class ExchangeRates:
    def __init__(self, fixes: pl.DataFrame, facts: Facts) -> None:
        fixes = dollar_rates(fixes).filter(pl.col("currency") != "USD")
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

    def quoted_in(self, day: int, columns: Ints) -> Texts:
        return self._facts.text("currency", to_date(day), columns)

    def of_securities(self, day: int, columns: Ints) -> Floats:
        """For a trade on that day. An older sale may have been made in another currency."""
        if not len(self.foreign):
            return np.ones(len(columns))
        return self.of_currencies(day, self.quoted_in(day, columns))

    def of_payments(self, cum_days: Ints, columns: Ints, named: Texts) -> Texts:
        """The currency of each action's cash: its own if it names one, else the security's."""
        currencies = np.where(named == "", "USD", named).astype(object)
        quoted = (named == "") & np.isin(columns, self.foreign)
        for day in np.unique(cum_days[quoted]).tolist():
            rows = quoted & (cum_days == day)
            currencies[rows] = self.quoted_in(day, columns[rows])
        return currencies.astype(np.str_)


def missing_rate(symbol: str, day: date) -> str:
    return f"{symbol} needs an exchange rate on or before {day}: add its currency to the fx table"
