"""Operators' decisions that depart from a rule book."""

import datetime
from collections import defaultdict
from dataclasses import dataclass

import polars as pl

from indexloom.inputs.tables import KEYS, SCHEMAS
from indexloom.rulebook import Index


@dataclass(frozen=True)
class Override:
    """A row of the `overrides` table."""

    date: datetime.date
    index: str
    type: str
    symbol: str | None
    other_symbol: str | None
    price: float | None
    ratio: float | None
    index_shares: float | None
    until: datetime.date | None
    action: str | None
    treatment: str | None
    author: str | None
    reason: str | None

    @property
    def note(self) -> str:
        return f"override by {self.author}: {self.reason}"


class Overrides:
    def __init__(self, table: pl.DataFrame | None = None) -> None:
        self._by_target: dict[str, list[Override]] = defaultdict(list)
        if table is not None:
            rows = table.select(list(SCHEMAS["overrides"])).sort(KEYS["overrides"])
            for row in rows.iter_rows(named=True):
                self._by_target[row["index"].upper()].append(Override(**row))

    def of(self, index: Index, *types: str) -> list[Override]:
        """Those that name the index, one of its versions or its family, in any case. By date."""
        if not self._by_target:
            return []
        names = [index.family, *(version.symbol for version in index.versions)]
        targets = dict.fromkeys(name.upper() for name in names)
        found = (o for target in targets for o in self._by_target.get(target, ()))
        return sorted((o for o in found if not types or o.type in types), key=lambda o: o.date)
