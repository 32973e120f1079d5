"""A spun-off security that joined on trial, and is judged after its first close."""

from dataclasses import replace

import numpy as np

from indexloom.calendars.days import to_date
from indexloom.engine.maintenance.ledger import Ledger
from indexloom.engine.maintenance.rule import Morning, Rule
from indexloom.engine.maintenance.treatments import treatment_of
from indexloom.engine.selection.reconstitution import assess


def settle_probation(ledger: Ledger) -> None:
    """A spun-off security that has had its first close leaves, unless its book keeps it."""
    market = ledger.market
    for child in list(ledger.probation):
        if not market.grid.traded[market.row(ledger.previous), child]:
            continue
        ledger.probation.remove(child)
        stays = False
        if _may_stay(ledger, child):
            as_entrant = replace(ledger.view, members=ledger.columns[ledger.columns != child])
            field = assess(ledger.index, as_entrant, ledger.day, np.array([child]), ledger.started)
            field.admit(filters=False)
            ledger.verdicts += field.verdicts
            ledger.notices += field.notices()
            stays = bool(field.still_in[0])
        if not stays:
            ledger.remove(child, "removal", "spun off, and leaves after its first close")


def _may_stay(ledger: Ledger, child: int) -> bool:
    market = ledger.market
    actions = market.actions_on(to_date(market.spun_off[child]))
    birth = next(a for a in actions if a.type == "spin_off" and a.child == child)
    treatment, _ = treatment_of(ledger.index, market, birth)
    return treatment == "add_child_if_eligible" or ledger.rules.selection.additions == "daily"


PROBATION: Rule[Morning] = Rule(
    lambda morning: settle_probation(morning.ledger),
    lambda outlook: outlook.daily_if(outlook.state.probation),
)
