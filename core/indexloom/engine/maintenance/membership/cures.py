"""Changes of members that cure a breach found at a month-end."""

from indexloom.engine.maintenance.ledger import Ledger
from indexloom.engine.maintenance.membership.replacement import fill_place, replace_leavers
from indexloom.engine.maintenance.rule import Morning, Rule
from indexloom.engine.state import Due


def carry_out(ledger: Ledger, cures: list[Due]) -> None:
    """The removals, replacements and additions that a month-end's measurements called for."""
    vacated = []
    for cure in cures:
        if cure.kind in ("remove", "replace"):
            column = int(ledger.market.columns([cure.security])[0])
            if ledger.remove(column, "removal", cure.reason) and cure.kind == "replace":
                vacated.append(column)
    replace_leavers(ledger, vacated)
    wanted = max((cure.amount for cure in cures if cure.kind == "add"), default=0)
    while len(ledger.columns) < wanted and fill_place(ledger):
        pass


def _cure(morning: Morning) -> None:
    carry_out(morning.ledger, morning.due)


CURES = Rule(_cure, lambda outlook: outlook.daily_if(outlook.state.due))
