"""The ordinary dividends that an index's holdings earn."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from indexloom.arrays import Floats, Ints
from indexloom.engine.decisions import in_words
from indexloom.errors import InputError
from indexloom.market import Market
from indexloom.market.days import day_number, to_date
from indexloom.market.fx import missing_rate
from indexloom.rulebook.policies import Returns


def withholding(returns: Returns, market: Market, day: date, columns: Ints) -> Floats:
    rates = np.full(len(columns), returns.withholding)
    if returns.withholding_by_country:
        countries = market.facts.text("country", day, columns)
        for country, rate in returns.withholding_by_country.items():
            rates[countries == country] = rate
    return rates


@dataclass(frozen=True, eq=False)
class Earnings:
    """One row for each dividend, in order of session and column."""

    days: Ints
    columns: Ints
    amounts: Floats
    gross: Floats
    net: Floats

    def cash(self, kind: str) -> Floats:
        return self.net if kind == "net" else self.gross

    def by_session(self, kind: str, sessions: Ints) -> Floats:
        rows = sessions.searchsorted(self.days)
        return np.bincount(rows, self.cash(kind), minlength=len(sessions)).astype(np.float64)

    def describe(self, market: Market) -> list[tuple[str, str]]:
        """The symbol of each row, and a reason for the journal."""
        symbols = market.identities.symbols(self.days, self.columns).tolist()
        reasons = (f"dividend of {in_words(amount)}" for amount in self.amounts.tolist())
        return list(zip(symbols, reasons, strict=True))


def earnings(
    returns: Returns, market: Market, first: date, last: date, columns: Ints, shares: Floats
) -> Earnings:
    """What unchanged holdings earn from the open of `first` through `last`."""
    paid = market.dividends.between(day_number(first), day_number(last))
    held = np.zeros(len(market.ids))
    held[columns] = shares
    earned = (held[paid.columns] > 0) & ~paid.is_special
    days, payers, amounts = paid.days[earned], paid.columns[earned], paid.amounts[earned]
    if (unconverted := np.isnan(amounts)).any():
        day, payer = to_date(days[unconverted][0]), int(payers[unconverted][0])
        what = f"the dividend of {market.symbol(day, payer)}"
        raise InputError(missing_rate(what, market.calendar.previous(day)))
    gross = amounts * held[payers]
    return Earnings(
        days, payers, amounts, gross, gross * (1 - withholding(returns, market, first, payers))
    )
