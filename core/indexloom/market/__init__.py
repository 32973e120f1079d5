"""Market data as the engine reads it."""

from indexloom.market.calendar import Calendar
from indexloom.market.market import Market, build_calendar, build_market
from indexloom.market.overrides import Overrides

__all__ = ["Calendar", "Market", "Overrides", "build_calendar", "build_market"]
