"""An equity index platform: rule books in, index levels out.

`indexloom.backtest` runs a rule book over past data; `indexloom.client` talks to a running stack.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from indexloom.backtesting.run import Backtest, backtest

__all__ = ["Backtest", "backtest"]


def __getattr__(name: str) -> object:
    # On first use, so that the client and the CLI start without the engine.
    if name in __all__:
        return getattr(importlib.import_module("indexloom.backtesting.run"), name)
    raise AttributeError(f"module 'indexloom' has no attribute {name!r}")
