"""What a rule can read of a security: its price, size, trading, income and facts."""

from indexloom.engine.measures.catalogue import (
    BUILT_IN,
    fact,
    free_float,
    inputs_of,
    market_cap,
    measured,
    price,
    shares,
)

__all__ = [
    "BUILT_IN",
    "fact",
    "free_float",
    "inputs_of",
    "market_cap",
    "measured",
    "price",
    "shares",
]
