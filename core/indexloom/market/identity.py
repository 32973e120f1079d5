"""Permanent security ids, and which security held a ticker when.

An id is a security's first ticker. A ticker that is used again gets the day on which it fell
vacant as well: `XYZ@2020-03-02`. Later data therefore never changes an id.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import polars as pl

from indexloom.arrays import Ints, Texts
from indexloom.calendars.days import ALWAYS, NEVER, day_number, day_numbers, to_date
from indexloom.errors import PreconditionError
from indexloom.inputs.tables import REMOVALS, Tables
from indexloom.market.history import History


@dataclass(eq=False)
class _Tenure:
    """One security's hold on a ticker, from `start` until the ticker's next tenure."""

    ticker: str
    start: int
    shown_from: int
    """The day from which the security goes by this ticker."""
    continues: "_Tenure | None" = None
    given_id: str | None = None

    @property
    def name(self) -> str:
        return self.ticker if self.start == ALWAYS else f"{self.ticker}@{to_date(self.start)}"

    @property
    def origin(self) -> "_Tenure":
        return self.continues.origin if self.continues else self


class Identities:
    """Securities are numbered in order of id. Such a number is a *column* of the price arrays."""

    def __init__(self, tables: Tables) -> None:
        by_ticker = _tenures(tables)
        self._tickers = pl.Enum(list(by_ticker))
        self._codes = {ticker: code for code, ticker in enumerate(by_ticker)}
        tenures = [tenure for held in by_ticker.values() for tenure in held]
        names = sorted({tenure.origin.name for tenure in tenures})
        self.ids: Texts = np.array(names, dtype=np.str_)
        position = {name: column for column, name in enumerate(names)}
        # Earlier data can give a security an earlier ticker, so each tenure's name stays valid.
        self._by_name = {tenure.name: position[tenure.origin.name] for tenure in tenures}
        self._held = {
            ticker: [(tenure.start, self._by_name[tenure.name]) for tenure in held]
            for ticker, held in by_ticker.items()
        }
        columns = _ints(self._by_name[tenure.name] for tenure in tenures)
        codes = _ints(self._codes[tenure.ticker] for tenure in tenures)
        starts = _ints(tenure.start for tenure in tenures)
        shown = _ints(t.shown_from if t.continues else ALWAYS for t in tenures)
        tickers = np.array([tenure.ticker for tenure in tenures], dtype=np.str_)
        self._holders = History(codes, starts, columns, -1)
        self._first_holders = columns[starts == ALWAYS]
        self._first_shown: Ints = shown[starts == ALWAYS]
        self._changes_hands = np.bincount(codes, minlength=len(by_ticker)) > 1
        self._symbols = History(columns, shown, tickers, "")
        self._is_renamed = len(tenures) > len(names)
        self._first_symbols = self._symbols.on(ALWAYS, np.arange(len(names)))
        self._taken_over = {(t.ticker, t.start) for t in tenures if t.continues}
        self._last_asked: tuple[object, Ints] | None = None

    @property
    def rename_days(self) -> Ints:
        return self._symbols.days

    def holders(self, symbols: pl.Series, days: Ints) -> Ints:
        """The column that each row of a table belongs to."""
        codes = self._encode(symbols)
        columns: Ints = self._first_holders[codes]
        if self._changes_hands.any():
            shared = self._changes_hands[codes]
            columns[shared] = self._holders.on(days[shared], codes[shared])
        return columns

    def subjects(self, actions: pl.DataFrame) -> Ints:
        """The column of each action. One dated on the day a ticker is given up is its leaver's."""
        days = day_numbers(actions["ex_date"])
        ending = actions["type"].is_in([*REMOVALS, "symbol_change"]).to_numpy()
        arrived = np.zeros(len(days), dtype=bool)
        if self._taken_over:
            rows = zip(actions["symbol"].to_list(), days.tolist(), strict=True)
            arrived[:] = [row in self._taken_over for row in rows]
        return self.holders(actions["symbol"], np.where(arrived & ~ending, days, days - 1))

    def adopted_on(self, symbols: pl.Series) -> Ints:
        """The day on which each ticker's first holder took it, if it had another before."""
        return self._first_shown[self._encode(symbols)]

    def tenures(self, symbol: str) -> list[tuple[int, int]]:
        """A ticker's holders in turn, each with the day from which rows count as its own."""
        return self._held.get(symbol, [])

    def symbols(self, day: Ints | int, columns: Ints) -> Texts:
        return self._symbols.on(day, columns) if self._is_renamed else self._first_symbols[columns]

    def columns(self, ids: Texts) -> Ints:
        if not len(ids):
            return np.empty(0, dtype=np.int64)
        # One step after another asks for the same members, and searching text is slow.
        asked, last = (ids.dtype, ids.tobytes()), self._last_asked
        if last is None or last[0] != asked:
            last = self._last_asked = asked, self._search(ids)
        return last[1].copy()

    def _search(self, ids: Texts) -> Ints:
        if len(self.ids):
            found = np.minimum(self.ids.searchsorted(ids), len(self.ids) - 1)
            if (self.ids[found] == ids).all():
                return found
        try:
            return _ints(self._by_name[name] for name in ids.tolist())
        except KeyError as error:
            raise PreconditionError(f"the data has no security {error.args[0]}") from None

    def _encode(self, symbols: pl.Series) -> Ints:
        return symbols.cast(self._tickers).to_physical().cast(pl.Int64).to_numpy()


def _ints(numbers: Iterable[int]) -> Ints:
    return np.fromiter(numbers, dtype=np.int64)


def _tenures(tables: Tables) -> dict[str, list[_Tenure]]:
    named = (tables.prices, tables.securities, tables.shares, tables.actions, tables.fundamentals)
    symbols = [table["symbol"].unique() for table in named]
    tickers = pl.concat([*symbols, tables.actions["other_symbol"]]).drop_nulls().unique().sort()
    held = {ticker: [_Tenure(ticker, ALWAYS, ALWAYS)] for ticker in tickers.to_list()}
    changes = tables.actions.filter(pl.col("type").is_in([*REMOVALS, "symbol_change"]))
    given = tables.securities.filter(pl.col("id").is_not_null())
    if changes.is_empty() and given.is_empty():
        return held

    earliest = tables.prices.group_by("symbol").agg(pl.col("date").min().to_physical())
    first_price: dict[str, int] = defaultdict(lambda: NEVER, earliest.iter_rows())
    events = [
        (day_number(day), kind, symbol, other or "")
        for day, kind, symbol, other in changes["ex_date", "type", "symbol", "other_symbol"].rows()
    ]
    events += [
        (day_number(day) if day else ALWAYS, "id", symbol, identifier)
        for day, symbol, identifier in given["date", "symbol", "id"].rows()
    ]
    for day, group in groupby(sorted(events), key=lambda event: event[0]):
        _change_hands(held, day, [event[1:] for event in group], first_price)
    _join_by_given_id(held, first_price)
    return held


def _change_hands(
    held: dict[str, list[_Tenure]],
    day: int,
    events: list[tuple[str, str, str]],
    first_price: dict[str, int],
) -> None:
    """One day's events. Tickers are given up before any is taken, so that two can swap."""

    def vacate(ticker: str) -> None:
        if held[ticker][-1].start != day:
            held[ticker].append(_Tenure(ticker, day, day))

    renames = [
        (held[old][-1], new) for kind, old, new in events if kind == "symbol_change" and new != old
    ]
    for ticker in [s for kind, s, _ in events if kind in REMOVALS] + [t.ticker for t, _ in renames]:
        vacate(ticker)
    for leaver, ticker in renames:
        current = held[ticker][-1]
        # Vendors file a security's whole history under its latest ticker. Then the earlier rows
        # are its own; but if both tickers have prices, they were another security's.
        both_traded = first_price[ticker] < day and first_price[leaver.ticker] < day
        if both_traded or current.continues or current.start != ALWAYS:
            vacate(ticker)
        held[ticker][-1].continues, held[ticker][-1].shown_from = leaver, day
    for kind, ticker, identifier in events:
        if kind == "id":
            if held[ticker][-1].given_id not in (None, identifier):
                vacate(ticker)
            held[ticker][-1].given_id = identifier


def _join_by_given_id(held: dict[str, list[_Tenure]], first_price: dict[str, int]) -> None:
    """Tickers with one `id` are one security, which goes by each from its first price."""
    by_id = defaultdict(list)
    for tenures in held.values():
        for tenure in tenures:
            if tenure.given_id:
                by_id[tenure.given_id].append(tenure)
    for tenures in by_id.values():
        first, *later = sorted(tenures, key=lambda t: max(t.start, first_price[t.ticker]))
        for tenure in later:
            if not tenure.continues and tenure is not first.origin:
                tenure.continues = first
                tenure.shown_from = max(tenure.start, first_price[tenure.ticker])
