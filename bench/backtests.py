"""The backtest targets: beside the peers, with corporate actions, and at ten times the size."""

import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import numpy as np
import polars as pl

import indexloom
from bench.backtest_market import WideMarket, cap_weighted, capped_total_return
from indexloom.backtesting.loop import run_backtest
from indexloom.market import Market, build_market
from indexloom.rulebook import RuleBook

Figures = dict[str, float]

_REPEATS = 5


def best_time(work: Callable[[], object], repeats: int = _REPEATS) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def levels(book: RuleBook, market: Market) -> pl.DataFrame:
    return run_backtest(book, market, market.first_price_day, market.last_price_day).levels


def beside_peers(peers: Path | None, securities: int = 500, sessions: int = 2516) -> Figures:
    """Each library starts from the same wide pandas frames, and ends with the levels."""
    wide, book = WideMarket.generate(securities, sessions), cap_weighted()
    frames, market = wide.frames(), build_market(wide.tables())
    ours = indexloom.backtest(book, frames).levels["level"].to_numpy()
    figures = {
        "backtest_seconds": best_time(lambda: indexloom.backtest(book, frames).levels),
        "backtest_from_market_seconds": best_time(lambda: levels(book, market)),
    }
    if peers is None:
        return figures
    with tempfile.TemporaryDirectory() as folder:
        given, answered = Path(folder, "given.npz"), Path(folder, "answered.npz")
        np.savez(given, repeats=_REPEATS, **asdict(wide))
        subprocess.run([peers, Path(__file__).with_name("peers.py"), given, answered], check=True)
        theirs = dict(np.load(answered))
    for name in ("vectorbt", "beacon"):
        seconds = figures[f"{name}_seconds"] = float(theirs[f"{name}_seconds"])
        figures[f"backtest_vs_{name}"] = seconds / figures["backtest_seconds"]
        figures[f"{name}_largest_difference"] = float(
            abs(theirs[f"{name}_levels"] / ours - 1).max()
        )
    return figures


def with_actions(securities: int = 500, sessions: int = 2516) -> Figures:
    market = build_market(WideMarket.generate(securities, sessions).tables(with_actions=True))
    book = capped_total_return(securities)
    return {"backtest_with_actions_seconds": best_time(lambda: levels(book, market))}


def at_ten_times(securities: int = 500, sessions: int = 1000) -> Figures:
    """Time and memory of ten times the work, over those of the work. Both include the Market."""

    def cost(securities: int, sessions: int, indexes: int) -> np.ndarray:
        tables, book = WideMarket.generate(securities, sessions).tables(), cap_weighted(indexes)
        seconds = best_time(lambda: levels(book, build_market(tables)), repeats=3)
        tracemalloc.start()
        levels(book, build_market(tables))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([seconds, peak])

    size = {"securities": securities, "sessions": sessions, "indexes": 1}
    base, figures = cost(**size), {}
    for name in size:
        seconds, memory = cost(**size | {name: 10 * size[name]}) / base
        figures |= {f"ten_times_{name}_time": seconds, f"ten_times_{name}_memory": memory}
    return {name: float(ratio) for name, ratio in figures.items()}
