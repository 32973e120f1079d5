"""How often the checks would hold a close on real data: `python -m bench.false_alarms --help`.

Each index is taken through every open and close, and each close is checked as the services check
it. The data has no ticks, so no move is excused by a trade, and `live_gap` is not measured.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import NamedTuple

import polars as pl

from indexloom import engine
from indexloom.engine.results import Finding, ProForma
from indexloom.errors import IndexloomError
from indexloom.inputs import read_constituents, read_folder
from indexloom.market import Market, build_market
from indexloom.rulebook import Index, RuleBook, load_rulebook, shipped_rulebooks

_EXAMPLES = Path(__file__).parents[1] / "examples/rulebooks"


class Case(NamedTuple):
    data: str
    book: RuleBook
    market: Market
    first: date
    last: date
    members: pl.DataFrame | None = None


def cases(data: Path) -> Iterator[Case]:
    market = build_market(read_folder(data / (name := "hgx-2020")))
    members = read_constituents(data / name / "constituents.csv")
    yield Case(name, load_rulebook("HGX"), market, date(2019, 11, 29), date(2020, 9, 18), members)

    market = build_market(read_folder(data / (name := "djia-2024")))
    dow = load_rulebook(_EXAMPLES / "dow.toml")
    yield Case(name, dow, market, dow.base_date or market.first_price_day, market.last_price_day)

    market = build_market(read_folder(data / (name := "us-market-2024")))
    span, books = (market.first_price_day, market.last_price_day), dict(shipped_rulebooks())
    # The data has no volume, so HGX selects nobody. It starts with its members of 2020 instead.
    listed = market.symbols(span[0], market.listed(span[0])).tolist()
    yield Case(
        name, books.pop("HGX"), market, *span, members.filter(pl.col("symbol").is_in(listed))
    )
    examples = (load_rulebook(_EXAMPLES / f"{n}.toml") for n in ("top500", "sectors"))
    for book in (*books.values(), *examples):
        yield Case(name, book, market, *span)


def checked_closes(case: Case, index: Index) -> Iterator[tuple[date, tuple[Finding, ...]]]:
    market, calendar = case.market, case.market.calendar
    first = engine.select(
        index, market, engine.launch_dates(calendar, case.first), None, case.members
    )
    proforma = engine.weigh(index, market, first, case.members)
    state = engine.launch(index, market, proforma, case.book.base_value).state
    reviews = engine.reviews(index, calendar, market.overrides, case.first, case.last)
    announced = {d.announcement: d for d in reviews if not engine.is_skipped(d, case.first)}
    pending: dict[date, ProForma] = {}
    for day in calendar.between(calendar.next(case.first), case.last):
        if dates := announced.get(state.day):
            selection = engine.select(index, market, dates, state)
            pending[dates.effective] = engine.weigh(index, market, selection)
        opened = engine.open_session(index, market, state, day, pending.pop(day, None)).state
        closing = engine.close_session(index, market, opened)
        if len(opened.holdings.securities):
            yield day, engine.check_close(index, market, opened, closing)
        state = closing.state


def report(case: Case, index: Index, in_full: bool) -> None:
    try:
        closes = dict(checked_closes(case, index))
    except IndexloomError as error:
        print(f"{case.data} {index.symbol}: does not run: {str(error).partition(';')[0]}")
        return
    held: dict[str, dict[date, str]] = defaultdict(dict)
    for day, findings in closes.items():
        for finding in findings:
            if finding.outcome == "fail":
                held[finding.rule][day] = finding.reason
    days = {day for reasons in held.values() for day in reasons}
    by_rule = "".join(f", {rule} {len(reasons)}" for rule, reasons in sorted(held.items()))
    print(f"{case.data} {index.symbol}: {len(days)} of {len(closes)} closes held{by_rule}")
    for rule, reasons in sorted(held.items()) if in_full else ():
        for day, reason in reasons.items():
            print(f"  {day} {rule}: {reason}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="has hgx-2020, djia-2024 and us-market-2024")
    parser.add_argument("--list", action="store_true", help="give each breach")
    options = parser.parse_args()
    for case in cases(options.data):
        for index in case.book.indexes:
            report(case, index, options.list)


if __name__ == "__main__":
    main()
