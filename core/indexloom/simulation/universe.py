"""Who is listed in the simulated market: enough of each trade for every shipped family."""

from dataclasses import dataclass
from datetime import date
from itertools import islice, product
from string import ascii_uppercase

import numpy as np
import polars as pl

from indexloom.rulebook import shipped_rulebooks


@dataclass(frozen=True)
class Trade:
    """A kind of company, and its share of the market's listings."""

    name: str
    share: float
    icb: str
    dividend_yield: float
    median_cap: float = 4e9
    type: str = "common"
    category: str | None = None
    reit_sector: str | None = None
    exchanges: tuple[str, ...] = ("XNYS", "XNAS")


_PROPERTY = ("residential", "office", "hospitality", "healthcare", "retail")
_TRADES = (
    Trade("Homes", 0.07, "40202010", 0.012),
    Trade("Capital", 0.10, "30202015", 0.02, exchanges=("XNAS",)),
    Trade("Lending", 0.07, "30202000", 0.09, 2e9, category="bdc"),
    Trade("Pipelines", 0.11, "60101035", 0.07, type="lp", category="energy_mlp"),
    Trade("Mortgage Trust", 0.07, "30203020", 0.11, 2e9, category="mortgage_reit"),
    *(
        Trade(
            f"{sector.title()} Trust", 0.04, "35102000", 0.04, category="reit", reit_sector=sector
        )
        for sector in _PROPERTY
    ),
    Trade("Industries", 0.38, "50203000", 0.025, 9e9),
)
_FUND = Trade("Fund", 0.0, "30205000", 0.055, 2e9, type="etf", exchanges=("ARCX",))


def list_securities(count: int, rng: np.random.Generator) -> pl.DataFrame:
    """The columns of `securities`, and each one's `rank` in its trade, `cap` and `yield`."""
    funds = _named_funds()
    companies = count - len(funds)
    sizes = [round(trade.share * companies) for trade in _TRADES[:-1]]
    sizes.append(companies - sum(sizes))
    tickers = ("Z" + "".join(letters) for letters in product(ascii_uppercase, repeat=3))
    trades = [
        _listings(trade, list(islice(tickers, size)), rng)
        for trade, size in zip(_TRADES, sizes, strict=True)
    ]
    return pl.concat([*trades, _listings(_FUND, funds, rng)], how="vertical_relaxed")


def _named_funds() -> list[str]:
    """The tickers that shipped rule books ask for by name."""
    indexes = (index for book in shipped_rulebooks().values() for index in book.indexes)
    sectors = (sector for index in indexes for sector in index.rules_on(date.max).sectors.values())
    return sorted({symbol for sector in sectors for symbol in sector.symbols})


def _listings(trade: Trade, symbols: list[str], rng: np.random.Generator) -> pl.DataFrame:
    size = len(symbols)
    return pl.DataFrame(
        {
            "symbol": symbols,
            "name": [f"Simulated {trade.name} {symbol}" for symbol in symbols],
            "issuer": symbols,
            "exchange": np.resize(trade.exchanges, size),
            "type": trade.type,
            "icb": trade.icb,
            "category": trade.category,
            "reit_sector": trade.reit_sector,
            "dividend_frequency": "quarterly",
            "country": "US",
            "rank": np.arange(size),
            "cap": trade.median_cap * np.exp(rng.normal(0, 0.9, size).clip(-1, 2.5)),
            "yield": trade.dividend_yield * rng.uniform(0.4, 1.6, size),
        }
    )
