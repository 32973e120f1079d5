"""Dates in every usual spelling. The order of day and month is settled, never assumed."""

import re
import unicodedata
from collections.abc import Collection
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import lru_cache

import polars as pl

from indexloom.calendars import EASTERN, Calendar
from indexloom.inputs.cells.text import NOT_GIVEN, CellError, Parsed, parse_distinct, tidy
from indexloom.inputs.options import DateOrder

_FIRST_YEAR, _LAST_YEAR = 1900, 2199
_CENTURY_PIVOT = 69
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)

_CLOCK = re.compile(
    r"(?:T|,?\s+)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::\d\d(?:[.,]\d+)?)?\s*(?P<half>[AP]M)?\s*"
    r"(?:(?P<utc>Z|UTC|GMT)|E[SD]?T)?(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
_THREE_PARTS = re.compile(r"(\d{1,4}|[a-z]+)[-/., 年]+(\d{1,2}|[a-z]+)[-/., 月]+(\d{1,4})[.日]?")
_COMPACT = re.compile(
    r"((?:19|20|21)\d\d)(0\d|1[0-2])(\d\d)|(\d\d)(\d\d)(\d{4})|(\d\d?)([a-z]{3})(\d{4}|\d\d)"
)

_NOT_A_DATE = ("is not a date", "Write it as 2024-01-31")
_ORDER_NAMES = {"mdy": "month first", "dmy": "day first", "ymd": "year first"}
_ORDERS: tuple[DateOrder, ...] = ("mdy", "dmy", "ymd")


def parse_dates(cells: pl.Series, order: DateOrder | None, *, sessions: bool) -> Parsed:
    """Read a column of dates. `sessions` says that they are expected to be trading days."""
    if cells.dtype == pl.Date:
        wild = ~cells.to_physical().is_between(_ordinal(_FIRST_YEAR), _ordinal(_LAST_YEAR + 1) - 1)
        if not wild.any():
            return Parsed(cells)
        return Parsed(cells.set(wild, None), ((wild, CellError(*_NOT_A_DATE)),))

    cells = cells.cast(pl.String)
    readings = {text: _readings(text) for text in map(tidy, cells.drop_nulls().unique())}
    ordered = [found for found in readings.values() if isinstance(found, dict) and found]
    orders = [order] if order else _plausible_orders(ordered, sessions)

    def parse(text: str) -> date | None:
        found = readings[text]
        if not isinstance(found, dict):
            return found
        if not found:
            raise CellError(*_NOT_A_DATE)
        if not all(each in found for each in orders):
            raise CellError(
                f"is not a date with the {_ORDER_NAMES[orders[0]]}",
                "Write the whole column in one order, and check any --date-order",
            )
        if len({found[each] for each in orders}) > 1:
            raise CellError(
                f"is ambiguous: it could be {' or '.join(_ORDER_NAMES[each] for each in orders)}, "
                "and neither the column nor the trading calendar settles which",
                f"Pass {' or '.join(f'--date-order {each}' for each in orders)}",
            )
        return found[orders[0]]

    return parse_distinct(cells, parse, pl.Date())


def looks_like_date(text: str) -> bool:
    return bool(_readings(tidy(text)))


def _ordinal(year: int) -> int:
    return (date(year, 1, 1) - date(1970, 1, 1)).days


def _plausible_orders(
    readings: Collection[dict[DateOrder, date]], sessions: bool
) -> list[DateOrder]:
    fits = {order: sum(order in found for found in readings) for order in _ORDERS}
    orders = [order for order in _ORDERS if fits[order] == max(fits.values())]
    if len(orders) == 1 or not readings:
        return orders
    if fits[orders[0]] < len(readings):  # the column mixes orders
        return orders[:1]

    exchange = Calendar("XNYS")
    closed = {
        order: sum(not exchange.is_session(found[order]) for found in readings) for order in orders
    }
    # A balance sheet or a share count may well be dated on a Sunday, so one such day proves little.
    proof = 1 if sessions else 3
    return orders if min(closed.values()) else [o for o in orders if closed[o] < proof]


@lru_cache(maxsize=2**15)  # the files of a folder share their dates
def _readings(text: str) -> date | dict[DateOrder, date] | None:
    """The one date that `text` can be, or its date in each order that fits. None: not given."""
    if text.lower() in NOT_GIVEN:
        return None
    text = unicodedata.normalize("NFKC", text)
    try:
        if re.fullmatch(r"\d{5}([.,]\d+)?", text):
            return _checked(_SPREADSHEET_EPOCH + timedelta(days=int(text[:5])))
        if re.fullmatch(r"(\d{9,10})(\d{3}){0,3}(\.0)?", text):
            digits = text.removesuffix(".0")
            seconds = int(digits[: 9 + len(digits) % 3])
            return _checked(_trading_date(datetime.fromtimestamp(seconds, UTC)))
        clock = _CLOCK.search(text)
        found = _written_dates(text[: clock.start()] if clock else text)
        if clock is None:
            return found
        if isinstance(found, date):
            return _at_clock(found, clock)
        return {order: _at_clock(day, clock) for order, day in found.items()}
    except ValueError:
        return {}


def _written_dates(text: str) -> date | dict[DateOrder, date]:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text.lower()))
    if match := _THREE_PARTS.fullmatch(text) or _COMPACT.fullmatch(text.removesuffix(".0")):
        first, second, third = filter(None, match.groups())
    else:
        return {}
    if first.isalpha():
        return _date(third, first, second)
    if len(first) == 4:
        return _date(first, second, third)
    if second.isalpha():
        return _date(third, second, first)
    parts: dict[DateOrder, tuple[str, str, str]] = {
        "mdy": (third, first, second),
        "dmy": (third, second, first),
    }
    if re.fullmatch(r"\d\d-\d\d-\d\d", text):
        parts["ymd"] = (first, second, third)
    found = {}
    for order, year_month_day in parts.items():
        try:
            found[order] = _date(*year_month_day)
        except ValueError:
            continue
    return found


def _date(year: str, month: str, day: str) -> date:
    if month.isalpha():
        names = [n for n, name in enumerate(_MONTH_NAMES, 1) if name.startswith(month)]
        month = str(names[0]) if len(month) >= 3 and names else ""
    century = 0 if len(year) != 2 else 1900 if int(year) >= _CENTURY_PIVOT else 2000
    return _checked(date(century + int(year), int(month), int(day)))


def _checked(day: date) -> date:
    if not _FIRST_YEAR <= day.year <= _LAST_YEAR:
        raise ValueError(day)
    return day


def _at_clock(day: date, clock: re.Match[str]) -> date:
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].upper() == "PM")
    written = time(hour, int(clock["minute"]))
    if not clock["utc"] and not clock["sign"]:
        return day
    offset = timedelta(hours=int(clock["hours"] or 0), minutes=int(clock["minutes"] or 0))
    zone = timezone(-offset if clock["sign"] == "-" else offset)
    return _trading_date(datetime.combine(day, written, zone))


def _trading_date(moment: datetime) -> date:
    """Midnight, locally or in UTC, only labels a day. Any other time is a moment in New York."""
    for labelled in (moment, moment.astimezone(UTC)):
        if labelled.time() == time():
            return labelled.date()
    return moment.astimezone(EASTERN).date()
