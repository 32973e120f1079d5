"""The actions that change a last sale. The data checks, the market and the engine all read this.

Each hands out some value for a share, and turns the share into some number of shares:

    price afterwards = (price - payout) / factor
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

# Of a row's `amount`, `ratio` and `price`, as numbers or as columns of a frame.
Formula = Callable[[Any], Any]


class PriceAction(NamedTuple):
    needs: tuple[str, ...]
    words: str
    """For the journal."""
    payout: Formula = lambda _: 0.0
    """Negative where holders pay in, which they do only at less than the market price."""
    factor: Formula = lambda _: 1.0


# In the order in which one security's are applied.
PRICE_ACTIONS: Mapping[str, PriceAction] = {
    "special_dividend": PriceAction(
        ("amount",), "special dividend of {amount}", payout=lambda row: row.amount
    ),
    "spin_off": PriceAction(
        ("other_symbol", "ratio"),
        "spin-off of {ratio} a share at {price}",
        payout=lambda row: row.ratio * row.price,
    ),
    "rights": PriceAction(
        ("ratio", "price"),
        "rights to {ratio} a share at {price}",
        payout=lambda row: -row.ratio * row.price,
        factor=lambda row: 1 + row.ratio,
    ),
    "split": PriceAction(("ratio",), "split of {ratio} for 1", factor=lambda row: row.ratio),
}
