"""Sessions and date arithmetic, which reading a file needs as much as the engine does."""

from indexloom.calendars.calendar import EASTERN, Calendar, build_calendar

__all__ = ["EASTERN", "Calendar", "build_calendar"]
