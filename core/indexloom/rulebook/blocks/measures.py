"""How a rule book names a number that each security has."""

from typing import Any, Self

from pydantic import Field, model_validator

from indexloom.rulebook import plugins
from indexloom.rulebook.blocks.block import Block, Column, Whole
from indexloom.rulebook.blocks.codes import require_codes

# Each built-in measure, with the keys that can give its window.
BUILT_IN: dict[str, tuple[str, ...]] = {
    "price": (),
    "shares": (),
    "market_cap": (),
    "float_market_cap": (),
    "total_asset_value": (),
    "aum": (),
    "dividend_yield": (),
    "months_listed": (),
    "months_operating": (),
    "sessions_since_trade": (),
    "price_change": ("months",),
    "lowest_monthly_volume": ("months",),
    "average_monthly_volume": ("months",),
    "volume": ("sessions", "months"),
    "average_traded_value": ("sessions", "months"),
}


class Measure(Block):
    """`"market_cap"`, `{ name = "volume", sessions = 60 }` or `{ column = "esg_score" }`."""

    name: str = ""
    column: Column = ""
    sessions: Whole | None = Field(default=None, ge=1, le=10_000)
    months: Whole | None = Field(default=None, ge=1, le=480)
    exchanges: tuple[str, ...] = ()

    @classmethod
    def expand(cls, given: Any) -> Any:
        return {"name": given} if isinstance(given, str) else given

    @classmethod
    def names(cls) -> dict[str, tuple[str, ...]]:
        return BUILT_IN

    @model_validator(mode="after")
    def _is_known(self) -> Self:
        if bool(self.name) == bool(self.column):
            raise ValueError("give either `name` or `column`")
        if self.exchanges and self.name not in ("months_listed", "months_operating"):
            raise ValueError(f"{self.label} takes no `exchanges`")
        require_codes("exchange", self.exchanges)
        if self.name and self.name not in self.names():
            added = plugins.installed(plugins.MEASURES)
            if self.name in added:
                return self
            allowed = ", ".join([*self.names(), *added])
            raise ValueError(
                f'unknown measure {self.name!r}; allowed: {allowed}, or {{ column = "NAME" }}'
            )
        windows = self.names().get(self.name, ())
        given = [key for key in ("sessions", "months") if getattr(self, key)]
        if windows and (len(given) != 1 or given[0] not in windows):
            raise ValueError(f"{self.name} needs one window: {' or '.join(windows)}")
        if given and not windows:
            raise ValueError(f"{self.label} takes no `{given[0]}`")
        return self

    @property
    def label(self) -> str:
        return self.name or self.column
