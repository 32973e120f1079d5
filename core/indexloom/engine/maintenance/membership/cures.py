"""Changes of members that cure a breach found at a month-end."""

from indexloom.engine.maintenance.rule import Morning, Rule


def remove_offenders(morning: Morning) -> None:
    """Their places, and any that the count lacks, are filled once all leavers are known."""
    ledger = morning.ledger
    for cure in morning.due:
        if cure.kind in ("remove", "replace"):
            column = int(ledger.market.columns([cure.security])[0])
            if ledger.remove(column, "removal", cure.reason) and cure.kind == "replace":
                morning.vacancies.append(column)
        elif cure.kind == "add":
            morning.fewest = max(morning.fewest, int(cure.amount))


CURES = Rule(remove_offenders, lambda outlook: outlook.daily_if(outlook.state.due))
