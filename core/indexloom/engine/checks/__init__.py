"""Checks before publication. They change nothing: a failed one holds a run for approval."""

from indexloom.engine.checks.reviews import check_review, turnover
from indexloom.engine.checks.sessions import Trading, check_close, check_open

__all__ = ["Trading", "check_close", "check_open", "check_review", "turnover"]
