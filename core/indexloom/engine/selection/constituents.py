"""A constituents file in place of a first selection, and perhaps of its weighting."""

import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from indexloom.arrays import Floats, Ints, Texts
from indexloom.engine.results import Notice
from indexloom.engine.selection.assessment import some_of
from indexloom.engine.selection.universe import resolve
from indexloom.errors import InputError
from indexloom.market import Market
from indexloom.symbols import likeness

# Funds carry residues that no price file has. More weight than this is a gap in the data.
_MOST_UNLISTED = 0.05
# These are tickers too, so they are cash only where the data lacks them. Money funds end in XX.
_CASH = re.compile(r"CASH|USD|EUR|GBP|JPY|CHF|CAD|AUD|HKD|[A-Z]{3}XX")
# Shares that give a weight this many times the stated one are from another day. Smaller weights
# than the second figure are mostly rounding.
_MOST_DRIFT, _LEAST_COMPARED = 1.4, 0.001


@dataclass(frozen=True, eq=False)
class _Lines:
    """The lines that name a listed security, in the order of the columns."""

    columns: Ints
    symbols: Texts
    shares: Floats | None
    weights: Floats | None
    remarks: list[tuple[str, str]]


def given_members(
    index: str, market: Market, day: date, constituents: pl.DataFrame
) -> tuple[Ints, tuple[Notice, ...]]:
    """The members in order, and what was assumed or left out to find them."""
    lines = _match(market, day, constituents)
    remarks = lines.remarks + _disagreement(lines, market.prices(day, lines.columns), day)
    return lines.columns, tuple(Notice(day, index, code, message) for code, message in remarks)


def given_index_shares(
    market: Market, day: date, members: Ints, constituents: pl.DataFrame | None, notional: float
) -> Floats | None:
    """The file's shares, or else those that have its weights and are worth `notional`."""
    if constituents is None:
        return None
    if _numbers(constituents, "index_shares") is None and _numbers(constituents, "weight") is None:
        return None
    lines = _match(market, day, constituents)
    shares = np.full(len(market.ids), np.nan)
    if lines.shares is not None:
        shares[lines.columns] = lines.shares
    elif lines.weights is not None:
        values = lines.weights / lines.weights.sum() * notional
        shares[lines.columns] = values / market.prices(day, lines.columns)
    return shares[members]


def _numbers(constituents: pl.DataFrame, column: str) -> Floats | None:
    if column not in constituents.columns or not constituents[column].count():
        return None
    return constituents[column].cast(pl.Float64).to_numpy()


def _match(market: Market, day: date, constituents: pl.DataFrame) -> _Lines:
    symbols = np.array(constituents["symbol"].to_list(), dtype=np.str_)
    shares, weights = _numbers(constituents, "index_shares"), _numbers(constituents, "weight")
    name, sizes = ("weight", weights) if shares is None else ("index_shares", shares)
    if sizes is not None and len(lacking := symbols[~(sizes > 0)]):
        raise InputError(
            f"the constituents {some_of(lacking)} have no positive {name}: "
            "give one for every row, or for none"
        )
    columns = resolve(market, ((symbol, day) for symbol in symbols.tolist()))
    remarks = _respell(market, day, symbols, columns)
    listed = np.isin(columns, market.listed(day))
    is_cash = (columns < 0) & np.array([bool(_CASH.fullmatch(s)) for s in symbols], dtype=bool)
    is_cash &= listed.any()
    if is_cash.any():
        cash = f"the constituents {some_of(symbols[is_cash])} are not in the data"
        remarks.append(("not_listed", f"{cash}, and were left out as cash or money funds"))
    if (missing := ~listed & ~is_cash).any():
        part = weights[missing].sum() / weights.sum() if weights is not None else np.nan
        unlisted = (
            f"the constituents {some_of(symbols[missing])} are not listed on {day}: "
            "they have no price by then, or have been removed"
        )
        if not part <= _MOST_UNLISTED:
            raise InputError(f"{unlisted}. Add their prices, or take their lines out")
        remarks.append(("not_listed", f"{unlisted}. Their {part:.2%} of the weight is left out"))
    kept = np.flatnonzero(listed)[np.argsort(columns[listed])]
    columns, symbols = columns[kept], symbols[kept]
    if len(twice := symbols[np.bincount(columns)[columns] > 1]):
        raise InputError(f"the constituents {some_of(twice)} name one security twice")
    shares, weights = (None if each is None else each[kept] for each in (shares, weights))
    return _Lines(columns, symbols, shares, weights, remarks)


def _respell(market: Market, day: date, symbols: Texts, columns: Ints) -> list[tuple[str, str]]:
    """Fill in `columns` for tickers that the data lacks and has in just one other spelling."""
    if not len(unknown := np.flatnonzero(columns < 0)):
        return []
    others = market.without(market.listed(day), columns[columns >= 0])
    alike = defaultdict(list)
    for column, symbol in zip(others.tolist(), market.symbols(day, others).tolist(), strict=True):
        alike[likeness(symbol)].append((column, symbol))
    pairs = []
    for line in unknown:
        if len(found := alike[likeness(str(symbols[line]))]) == 1:
            [(columns[line], symbol)] = found
            pairs.append(f"{symbols[line]} for {symbol}")
    message = f"the constituents are spelt differently in the data: took {', '.join(pairs)}"
    return [("other_spelling", message)] if pairs else []


def _disagreement(lines: _Lines, prices: Floats, day: date) -> list[tuple[str, str]]:
    if lines.shares is None or lines.weights is None or not lines.weights.sum() > 0:
        return []
    values = lines.shares * prices
    stated, found = lines.weights / lines.weights.sum(), values / values.sum()
    larger, smaller = np.maximum(stated, found), np.minimum(stated, found)
    if not (off := (larger > smaller * _MOST_DRIFT) & (larger > _LEAST_COMPARED)).any():
        return []
    message = (
        f"on {day} the shares of the constituents {some_of(lines.symbols[off])} are far from "
        "their stated weights. The shares are used: check the file's date, and any split since"
    )
    return [("weights_differ", message)]
