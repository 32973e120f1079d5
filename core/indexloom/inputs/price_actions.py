"""The actions that change a last sale. The data checks, the market and the engine all read this.

Each hands out some value for a share, and turns the share into some number of shares:

    price afterwards = (price - payout) / factor
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import polars as pl

# Of a row's `amount`, `ratio` and `price`, as numbers or as columns of a frame.
Formula = Callable[[Any], Any]


class PriceAction(NamedTuple):
    needs: tuple[str, ...]
    words: str
    """For the journal."""
    payout: Formula = lambda _: 0.0
    """Negative where holders pay in, which they do only at less than the market price."""
    factor: Formula = lambda _: 1.0
    treatments: tuple[str, ...] = ()
    """Those that an operator can choose for one event."""
    may_have: tuple[str, ...] = ()


# In the order in which one security's are applied.
PRICE_ACTIONS: Mapping[str, PriceAction] = {
    "special_dividend": PriceAction(
        ("amount",),
        "special dividend of {amount}",
        payout=lambda row: row.amount,
        treatments=("adjust_price", "adjust_price_net", "keep_weight", "ignore"),
        may_have=("currency",),
    ),
    "spin_off": PriceAction(
        ("other_symbol", "ratio"),
        "spin-off of {ratio} a share at {price}",
        payout=lambda row: row.ratio * row.price,
        treatments=("adjust_price", "keep_weight", "add_child", "add_child_if_eligible", "ignore"),
        may_have=("price", "currency"),
    ),
    "rights": PriceAction(
        ("ratio", "price"),
        "rights to {ratio} a share at {price}",
        payout=lambda row: -row.ratio * row.price,
        factor=lambda row: 1 + row.ratio,
        treatments=("subscribe", "adjust_price", "keep_weight", "ignore"),
        may_have=("currency", "fungible"),
    ),
    "split": PriceAction(("ratio",), "split of {ratio} for 1", factor=lambda row: row.ratio),
}


def _by_type(formulas: Mapping[str, Formula]) -> pl.Expr:
    return pl.coalesce(
        pl.when(pl.col("type") == name).then(formula(pl.col)) for name, formula in formulas.items()
    )


# For the rows of `actions`; null where a row has none. An ordinary dividend is a payout too,
# though it lowers no last sale.
PAYOUT = _by_type(
    {"dividend": lambda row: row.amount} | {k: each.payout for k, each in PRICE_ACTIONS.items()}
)
FACTOR = _by_type({name: each.factor for name, each in PRICE_ACTIONS.items()})
