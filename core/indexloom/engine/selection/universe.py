"""The securities that a rule book looks at, and the sector of each."""

from collections.abc import Iterable, Iterator
from datetime import date

import numpy as np

from indexloom.arrays import Ints, Mask, Texts
from indexloom.engine.measures import fact
from indexloom.engine.measures.viewpoint import Viewpoint
from indexloom.engine.selection.screens import among
from indexloom.market import Market
from indexloom.market.overrides import Override
from indexloom.rulebook import Index, Rules
from indexloom.rulebook.blocks.selection import Listing


def listings_on(rules: Rules, day: date) -> list[Listing]:
    return [entry for entry in rules.universe.members if entry.first_day <= day <= entry.last_day]


def dated_tickers(rules: Rules, day: date, started: date) -> list[tuple[str, date]]:
    return [(entry.symbol, max(entry.first_day, started)) for entry in listings_on(rules, day)]


def named_universe(rules: Rules, day: date, started: date) -> list[tuple[str, date]] | None:
    """The tickers in force on a day, each with the day on which it is read; None without a list.

    A ticker is read as of its first day in the list, so a security keeps its place when renamed.
    """
    if not rules.universe.symbols and not rules.universe.members:
        return None
    fixed = [(symbol, started) for symbol in rules.universe.symbols]
    return fixed + dated_tickers(rules, day, started)


def resolve(market: Market, tickers: Iterable[tuple[str, date]]) -> Ints:
    """The column of each ticker, or -1."""
    found = (market.find(symbol, day) for symbol, day in tickers)
    return np.fromiter((-1 if column is None else column for column in found), dtype=np.int64)


def sector_lists(
    index: Index, rules: Rules, market: Market, day: date, started: date
) -> dict[str, list[tuple[str, date]]]:
    """Each listed sector's tickers, with operators' nominees in place of those they succeed."""
    lists = {
        name: [(symbol, started) for symbol in sector.symbols]
        for name, sector in rules.sectors.items()
        if sector.symbols
    }
    nominations = [o for o in market.overrides.of(index, "nominate") if o.date <= day]
    for tickers in lists.values():
        # One that is succeeded by several is named by several nominations, so all go at the end.
        succeeded = set()
        for nomination in nominations:
            if named := {t for t in tickers if _is_named(market, t, nomination)}:
                succeeded |= named
                tickers.append((nomination.other_symbol or "", nomination.date))
        tickers[:] = [ticker for ticker in tickers if ticker not in succeeded]
    return lists


def _is_named(market: Market, ticker: tuple[str, date], nomination: Override) -> bool:
    """By its ticker in the list, or by the one that it has taken since."""
    if ticker[0] == nomination.symbol:
        return True
    column = market.find(*ticker)
    return column is not None and market.symbol(nomination.date, column) == nomination.symbol


def assign_sectors(
    rules: Rules, view: Viewpoint, columns: Ints, lists: dict[str, list[tuple[str, date]]]
) -> Texts:
    """A security has one sector: a list that names it, else the first whose `where` it meets."""
    if not rules.sectors:
        return np.full(len(columns), "")
    belongs = {name: np.isin(columns, resolve(view.market, named)) for name, named in lists.items()}
    for name, sector in rules.sectors.items():
        if sector.where:
            tests = [_meets(view, columns, key, values) for key, values in sector.where.items()]
            belongs[name] = np.logical_and.reduce(tests)
    return np.select(list(belongs.values()), list(belongs), "")


def open_sectors(rules: Rules, view: Viewpoint, columns: Ints) -> Iterator[tuple[str, Mask]]:
    """A column, and the securities whose sector may hang on their having nothing in it.

    A blank is ordinary where a sector lists it, or where the column only marks out some others.
    """
    wheres = [sector.where for sector in rules.sectors.values() if sector.where]
    blank = {key: fact(view, columns, key) == "" for where in wheres for key in where}
    if blank:
        yield " or ".join(blank), np.logical_and.reduce(list(blank.values()))
    ordinary = {key for where in wheres for key, allowed in where.items() if "" in allowed}
    for where in wheres:
        lacking = {key: blank[key] for key in where if key not in ordinary and blank[key].any()}
        if not lacking:
            continue
        met = {key: _meets(view, columns, key, allowed) for key, allowed in where.items()}
        could = np.logical_and.reduce([met[key] | lacking.get(key, False) for key in where])
        in_part = np.logical_or.reduce(list(met.values()))
        for key, lacks in lacking.items():
            yield key, could & lacks & (in_part | lacks.all())


def _meets(view: Viewpoint, columns: Ints, key: str, allowed: tuple[str, ...]) -> Mask:
    """A sector for those without a category takes those that are said to have none."""
    if key == "category" and "" in allowed:
        allowed = (*allowed, "none")
    return among(key, fact(view, columns, key), allowed)


def barred(index: Index, market: Market, day: date, columns: Ints) -> Mask:
    """The securities that an operator has taken out, and not put back."""
    out: set[int | None] = set()
    for override in market.overrides.of(index, "remove", "substitute", "add"):
        if override.date > day:
            break
        column = market.find(override.symbol or "", override.date)
        if override.type == "add":
            out.discard(column)
        elif day <= (override.until or day):
            out.add(column)
        if override.type == "substitute":
            out.discard(market.find(override.other_symbol or "", override.date))
    if not out:
        return np.zeros(len(columns), dtype=bool)
    return np.isin(columns, [column for column in out if column is not None])
