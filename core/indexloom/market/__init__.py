"""Market data as the engine reads it."""

from indexloom.calendars import Calendar, build_calendar
from indexloom.market.market import Market, build_market
from indexloom.market.overrides import Overrides

__all__ = ["Calendar", "Market", "Overrides", "build_calendar", "build_market"]
