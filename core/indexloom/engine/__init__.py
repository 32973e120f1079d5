"""The one engine behind backtests, official closes and live levels. It does no I/O.

An index is launched, then opened and closed each session. A review is `select`, then `weigh`; its
pro-forma is given to the open of its effective date.
"""

from indexloom.engine.checks import Trading, check_close, check_open, check_review, turnover
from indexloom.engine.levels.closing import close_session
from indexloom.engine.levels.launch import launch
from indexloom.engine.levels.opening import open_session
from indexloom.engine.maintenance.review import preview, select
from indexloom.engine.schedule import is_skipped, launch_dates, reviews
from indexloom.engine.weighting.weights import weigh

__all__ = [
    "Trading",
    "check_close",
    "check_open",
    "check_review",
    "close_session",
    "is_skipped",
    "launch",
    "launch_dates",
    "open_session",
    "preview",
    "reviews",
    "select",
    "turnover",
    "weigh",
]
