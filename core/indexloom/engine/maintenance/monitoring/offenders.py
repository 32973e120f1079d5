"""Who must leave for an index to pass its tests again, with their replacements in."""

from indexloom.arrays import Ints
from indexloom.engine.maintenance.membership.replacement import fill_places
from indexloom.engine.maintenance.monitoring import index_tests
from indexloom.engine.maintenance.valuation import ledger_of
from indexloom.engine.measures.viewpoint import Viewpoint
from indexloom.engine.selection.screens import Heading
from indexloom.engine.state import IndexState
from indexloom.market import Market
from indexloom.rulebook import Index


def offenders_to_remove(
    index: Index, market: Market, state: IndexState, breached: list[str], leaving: list[int]
) -> dict[int, str]:
    """Each leaver's column, with the test that it cures. Those in `leaving` go in any case.

    They are taken smallest first until the breached tests hold. Then, largest first, any whose
    removal has turned out to be needless is put back.
    """
    members, removed = market.columns(state.holdings.securities), dict[int, str]()

    def still_breached(leavers: list[int]) -> dict[str, Ints]:
        return _breaches(index, market, state, [*leaving, *leavers], breached)

    while True:
        breaches = still_breached(list(removed))
        curable = (
            (int(column), rule)
            for rule, offenders in breaches.items()
            for column in offenders[market.among(offenders, members)]
        )
        if (found := next(curable, None)) is None:
            break
        removed[found[0]] = found[1]
    view = Viewpoint(market, state.day, members)
    for column in members[index_tests.smallest_first(view, state.holdings.weights)][::-1].tolist():
        if len(removed) > 1 and column in removed and removed[column] not in breaches:
            others = [other for other in removed if other != column]
            if still_breached(others).keys() <= breaches.keys():
                del removed[column]
    return removed


def _breaches(
    index: Index, market: Market, state: IndexState, leavers: list[int], rules: list[str]
) -> dict[str, Ints]:
    """The offenders against each of `rules`, smallest first, once the leavers are replaced."""
    ledger = ledger_of(index, market, state, state.day)
    for column in leavers:
        ledger.remove(column, "removal", "")
    fill_places(ledger, leavers)
    if not ledger.value_in_full() > 0:
        return {}
    view, weights = ledger.view, ledger.holdings().weights
    heading, order = Heading(state.day, index.symbol, ""), index_tests.smallest_first(view, weights)
    return {
        reading.rule: view.members[order[reading.offenders[order]]]
        for reading in index_tests.of_the_whole(heading, ledger.rules.index_tests, view, weights)
        if reading.rule in rules and reading.offenders.any()
    }
