"""The blocks that decide how much of each member an index holds."""

import math
from typing import Self

from pydantic import Field, model_validator

from indexloom.rulebook.blocks.block import Block, Column, Count, Number, Positive, Share
from indexloom.rulebook.blocks.measures import BUILT_IN, Measure


class Basis(Measure):
    """What weights are in proportion to: any measure, `"equal"`, or `"rank"`."""

    @classmethod
    def names(cls) -> dict[str, tuple[str, ...]]:
        return {"equal": (), "rank": (), **BUILT_IN}


class Cap(Block):
    """One stage of capping. Earlier stages' limits go on holding."""

    max: Share
    group: Column = ""
    except_largest: Count | None = None
    only_if_capped: bool = False

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.group and self.except_largest:
            raise ValueError("a `group` cap takes no `except_largest`")
        if self.only_if_capped and not self.except_largest:
            raise ValueError("`only_if_capped` goes with `except_largest`")
        return self


class Weighting(Block):
    by: Basis = Basis(name="market_cap")
    power: Number = Field(default=1.0, ge=-10, le=10)
    rank_weights: tuple[Share, ...] = ()
    caps: tuple[Cap, ...] = ()
    notional: Positive | None = None

    @model_validator(mode="after")
    def _ranks_have_weights(self) -> Self:
        if (self.by.name == "rank") != bool(self.rank_weights):
            raise ValueError('`by = "rank"` and `rank_weights` go together')
        if (total := math.fsum(self.rank_weights)) > 1 + 1e-9:
            raise ValueError(f"`rank_weights` add up to {total:g}; allowed: at most 1")
        return self

    @property
    def has_natural_shares(self) -> bool:
        """Whether an uncapped member is held in a number known without the other members."""
        return self.is_proportional and self.notional is None

    @property
    def is_proportional(self) -> bool:
        """Whether weights follow prices, so that one can enter without reweighting the rest."""
        return self.by.name in ("market_cap", "float_market_cap", "price") and self.power == 1
