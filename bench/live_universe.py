"""A made-up market with any number of indexes, whose levels need no engine to work out."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from bench.seeding import store_states
from indexloom.arrays import Floats
from indexloom.engine.state import Holdings, IndexState, VersionState
from indexloom.inputs.tables import Tables
from indexloom_runtime.resources import Resources

EVE, DAY = date(2024, 3, 4), date(2024, 3, 5)
BASE_VALUE = 1000.0
_INDEXES_A_FAMILY = 1000


class Universe:
    def __init__(self, indexes: int, names: int, securities: int) -> None:
        random = np.random.default_rng(0)
        self.symbols = np.array([f"S{number:06}" for number in range(securities)])
        self.closes = random.uniform(10, 500, securities)
        self.indexes = [f"X{number:06}" for number in range(indexes)]
        self.members = np.array(
            [np.sort(random.choice(securities, names, replace=False)) for _ in self.indexes],
            np.int32,
        )
        self.shares = random.uniform(1e3, 1e6, self.members.shape)

    def level(self, index: int, prices: Floats) -> float:
        members, shares = self.members[index], self.shares[index]
        return BASE_VALUE * float(shares @ prices[members] / (shares @ self.closes[members]))

    def matrix(self) -> csr_array:
        count, names = self.members.shape
        starts = np.arange(0, count * names + 1, names, dtype=np.int32)
        shape = (count, len(self.symbols))
        return csr_array((self.shares.ravel(), self.members.ravel(), starts), shape)

    def install(self, resources: Resources) -> None:
        """Load the market and the rule books, and open every index on DAY."""
        prices = pl.DataFrame({"date": EVE, "symbol": self.symbols, "close": self.closes})
        listings = pl.DataFrame({"symbol": self.symbols, "exchange": "XNYS"})
        resources.reference.load(Tables(prices=prices, securities=listings))
        numbers = range(len(self.indexes))
        families = {
            f"F{start:06}": numbers[start : start + _INDEXES_A_FAMILY]
            for start in numbers[::_INDEXES_A_FAMILY]
        }
        resources.reference.add_rulebooks(
            {f"{family}.toml": self._book(family, rows) for family, rows in families.items()}
        )
        for family, rows in families.items():
            store_states(resources, family, self._states(rows))

    def _book(self, family: str, rows: range) -> str:
        head = f'family = "{family}"\nweighting.by = "market_cap"\npublication.venues = "primary"\n'
        return head + "".join(f'[[indexes]]\nsymbol = "{self.indexes[row]}"\n' for row in rows)

    def _states(self, rows: range) -> Iterator[IndexState]:
        for row in rows:
            index, members, shares = self.indexes[row], self.members[row], self.shares[row]
            holdings = Holdings(self.symbols[members], shares, shares, self.closes[members])
            version = VersionState(index, BASE_VALUE, holdings.market_value / BASE_VALUE)
            yield IndexState(index, DAY, "open", holdings, (version,), EVE, len(members))
