"""Reading a data folder with a file for each symbol, beside the same rows in one file."""

import tempfile
from functools import partial
from pathlib import Path

from bench.backtest_market import WideMarket
from bench.backtests import Figures, best_time
from indexloom.inputs import read_folder


def file_for_each_symbol(securities: int = 5000, sessions: int = 252) -> Figures:
    prices = (
        WideMarket.generate(securities, sessions).tables().prices.select("date", "symbol", "close")
    )
    with tempfile.TemporaryDirectory() as scratch:
        one, many = Path(scratch, "one"), Path(scratch, "many")
        one.mkdir()
        (many / "prices").mkdir(parents=True)
        prices.write_csv(one / "prices.csv")
        for (symbol,), rows in prices.partition_by("symbol", as_dict=True).items():
            rows.drop("symbol").write_csv(many / "prices" / f"{symbol}.csv")
        if not read_folder(many).prices.equals(read_folder(one).prices):
            raise RuntimeError("the two folders gave different prices")
        # In turns, so that a busy spell slows both.
        times = [[best_time(partial(read_folder, f), 1) for f in (one, many)] for _ in range(5)]
    as_one, as_many = map(min, zip(*times, strict=True))
    return {
        "read_one_file_seconds": as_one,
        "read_many_files_seconds": as_many,
        "many_files_vs_one": as_many / as_one,
    }
