"""A closure must leave the indexes' records whole: no session taken out, and none put in."""

from collections.abc import Callable, Iterator
from datetime import date
from functools import cache

import polars as pl

from indexloom.calendars import Calendar, build_calendar
from indexloom.errors import IndexloomError, PreconditionError, UnavailableError
from indexloom.rpc.paging import MAX_PAGE_SIZE, all_pages
from indexloom.v1 import calculation_pb2 as calc
from indexloom.v1.calculation_pb2_grpc import CalculationServiceStub
from indexloom.v1.common_pb2 import PHASE_OPEN
from indexloom_runtime.resources import Resources

_HOME_CALENDAR = "XNYS"
# Other loads wait meanwhile.
_DEADLINE_SECONDS = 10


class ClosureGuard:
    def __init__(self, resources: Resources, calendar_of: Callable[[str], str]) -> None:
        """`calendar_of` gives the name of a family's calendar."""
        self._resources, self._calendar_of = resources, calendar_of

    def check(self, before: pl.DataFrame, after: pl.DataFrame) -> list[str]:
        """Given the table as it is and as it would be, refuse the change or give any warnings."""
        key = ["date", "calendar"]
        added = after.join(before, key, "anti", nulls_equal=True)
        withdrawn = before.join(after, key, "anti", nulls_equal=True)
        if not (days := sorted({*added["date"], *withdrawn["date"]})):
            return []
        try:
            refusal = next(self._refusals(days, before, after), None)
        except IndexloomError as error:
            cause = f"cannot tell whether an index has reached {days[0]}: {error}"
            # A market that will not open must be closed in time, even during an outage.
            if any(self._has_begun(*row) for row in added.select(key).iter_rows()):
                raise UnavailableError(f"nothing was stored: {cause}") from None
            return [cause]
        if refusal:
            raise PreconditionError(refusal)
        return []

    def _refusals(
        self, days: list[date], before: pl.DataFrame, after: pl.DataFrame
    ) -> Iterator[str]:
        stub = CalculationServiceStub(self._resources.channels.get("calculation"))
        request = calc.ListStandingsRequest(page_size=MAX_PAGE_SIZE)
        pages = all_pages(lambda r: stub.ListStandings(r, timeout=_DEADLINE_SECONDS), request)
        spans = {(s.family, s.started, s.day): s.index for page in pages for s in page.standings}
        calendars = cache(lambda name: (build_calendar(name, before), build_calendar(name, after)))
        calendar_of = cache(self._calendar_of)
        for (family, first, last), index in sorted(spans.items()):
            for day in (day for day in days if first <= str(day) <= last):
                was, will_be = (c.is_session(day) for c in calendars(calendar_of(family)))
                if was and not will_be:
                    yield (
                        f"{family} has reached {day}, and a session that was opened cannot be "
                        "undone by a closure; void the session first"
                    )
                elif will_be and not was and first < str(day) and _skipped(stub, index, day):
                    yield (
                        f"{family} has passed {day} as a day without a session, so its closure "
                        "must stay; void the sessions since first"
                    )

    def _has_begun(self, day: date, name: str | None) -> bool:
        calendar = Calendar(name or _HOME_CALENDAR)
        return calendar.is_session(day) and calendar.opens_at(day) <= self._resources.clock.now()


def _skipped(stub: CalculationServiceStub, index: str, day: date) -> bool:
    """If not, the closure came after the open, and withdrawing it mends the record."""
    request = calc.GetSessionsRequest(indexes=[index], day=str(day), phase=PHASE_OPEN)
    return stub.GetSessions(request, timeout=_DEADLINE_SECONDS).results[0].HasField("failure")
