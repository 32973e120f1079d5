"""One run of a rule book over the past: its inputs, loop, results, files and report."""

from indexloom.backtesting.loop import run_backtest
from indexloom.backtesting.recorder import Recorder
from indexloom.backtesting.results import BacktestResult
from indexloom.backtesting.span import require_one_index, session_range

__all__ = ["BacktestResult", "Recorder", "require_one_index", "run_backtest", "session_range"]
