"""The blocks that test an index as a whole."""

from pydantic import Field

from indexloom.rulebook.blocks.block import Block, Count, Month, Number, Positive, Rate, Share
from indexloom.rulebook.blocks.measures import Measure
from indexloom.rulebook.blocks.schedule import DayRule
from indexloom.rulebook.blocks.selection import Condition


class Concentration(Block):
    """Acted on from the first session of each of `months`, and cured by reweighting."""

    max_weight: Share
    top: Count = 5
    max_top_weight: Share
    months: tuple[Month, ...] = Field(min_length=1)


class MemberCount(Block):
    """The count stays at `minimum` or more, and less than `max_change` away from `baseline`."""

    minimum: Count = 1
    max_change: Positive | None = None
    baseline: Count | None = None


class Coverage(Condition):
    """Members with this much of the weight, and of the count, meet the condition."""

    min_weight: Rate = 0.0
    min_members: Rate = 0.0


class Floor(Block):
    """Every member reaches `at_least`; the smallest, up to `tail_weight`, `tail_at_least`."""

    measure: Measure
    at_least: Number
    tail_weight: Rate = 0.0
    tail_at_least: Number = 0.0


class Leaders(Block):
    """The `top` largest members, or `top_share` of the count if fewer, reach `at_least`."""

    measure: Measure
    at_least: Number
    top: Count
    top_share: Share = 1.0


class IndexTests(Block):
    """`after_close` also times removals by measured screens, in the month after a month-end."""

    after_close: DayRule = DayRule(day="third friday")
    concentration: Concentration | None = None
    count: MemberCount | None = None
    coverage: dict[str, Coverage] = Field(default_factory=dict)
    floor: Floor | None = None
    leaders: Leaders | None = None
