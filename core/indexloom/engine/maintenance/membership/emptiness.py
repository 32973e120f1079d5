"""An index with no members holds its level until it has some again."""

from indexloom.calendars.days import NEVER
from indexloom.engine.maintenance.ledger import Ledger
from indexloom.engine.maintenance.rule import Evening, Morning, Rule, only_after_others
from indexloom.engine.results import Notice
from indexloom.engine.state import IndexState


def drop_if_worthless(ledger: Ledger) -> None:
    """No divisor can make a level of holdings that are worth nothing."""
    if not ledger.value_in_full() > 0:
        for column in ledger.columns.tolist():
            ledger.remove(column, "removal", "worth nothing, as is the whole index")


def flag_if_empty(state: IndexState) -> tuple[Notice, ...]:
    if len(state.holdings.securities):
        return ()
    message = "the index has no members, and its level is held until it has some"
    if not state.versions[0].level > 0:
        message = "the index has lost all of its value, and its level stays at zero"
    return (Notice(state.day, state.index, "no_members", message),)


def _flag(evening: Evening) -> None:
    evening.notices += flag_if_empty(evening.state)


WORTHLESS: Rule[Morning] = Rule(
    lambda morning: drop_if_worthless(morning.ledger), only_after_others
)
NO_MEMBERS = Rule(
    _flag, lambda outlook: NEVER if len(outlook.state.holdings.securities) else outlook.today
)
