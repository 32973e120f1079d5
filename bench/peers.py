"""The peers' side of the backtest benchmark. It runs in their environment, without Indexloom.

Usage: python peers.py INPUT.npz OUTPUT.npz
"""

import logging
import sys
import time
from collections.abc import Callable

import numpy as np
import pandas as pd

Run = Callable[[], pd.Series]


def with_vectorbt(closes: pd.DataFrame, counts: pd.DataFrame) -> Run:
    import vectorbt

    def run() -> pd.Series:
        caps = closes.loc[counts.index] * counts
        targets = caps.div(caps.sum(axis=1), axis=0).reindex(closes.index)
        portfolio = vectorbt.Portfolio.from_orders(
            closes,
            targets,
            size_type="targetpercent",
            group_by=True,
            cash_sharing=True,
            call_seq="auto",
            init_cash=1e12,
        )
        return portfolio.value() / 1e9

    return run


def with_beacon(closes: pd.DataFrame, counts: pd.DataFrame) -> Run:
    from beacon.data import DataFetcher, MarketData, ReferenceData
    from beacon.index import IndexCalculator, IndexDefinition, MarketCapWeighted

    logging.getLogger("beacon").setLevel(logging.ERROR)
    daily = {"CLOSE": closes, "SHARES_OUTSTANDING": counts.reindex(closes.index).ffill()}
    rows = pd.DataFrame({name: frame.stack() for name, frame in daily.items()})
    names = list(closes.columns)
    listings = pd.DataFrame({"IDENTIFIER": names, "NAME": names}).assign(
        CURRENCY="USD", EXCHANGE="XNYS", DATE_FROM="2000-01-03"
    )
    data = DataFetcher(
        MarketData.from_dataframe(rows.rename_axis(["DATE", "IDENTIFIER"]).reset_index()),
        ReferenceData.from_dataframe(listings),
    )
    first, last = (f"{day:%Y-%m-%d}" for day in closes.index[[0, -1]])
    definition = IndexDefinition(
        *(
            "CAP",
            "Cap weighted",
            first,
            1000.0,
            "USD",
            [],
            MarketCapWeighted(),
            "QUARTERLY",
            "XNYS",
        ),
        universe_identifiers=names,
    )
    return lambda: IndexCalculator(definition, data).run(first, last).index_levels


def main(source: str, target: str) -> None:
    given = np.load(source)
    days = pd.DatetimeIndex(given["days"]).as_unit("ns")
    closes = pd.DataFrame(given["closes"], days, given["symbols"].tolist())
    counts = pd.DataFrame(given["counts"], days[given["reviews"]], closes.columns)
    results = {}
    for name, prepare in (("vectorbt", with_vectorbt), ("beacon", with_beacon)):
        run, seconds = prepare(closes, counts), []
        results[f"{name}_levels"] = run().to_numpy()  # also lets Numba compile, off the clock
        for _ in range(int(given["repeats"])):
            start = time.perf_counter()
            run()
            seconds.append(time.perf_counter() - start)
        results[f"{name}_seconds"] = np.array(min(seconds))
    np.savez(target, **results)


if __name__ == "__main__":
    main(*sys.argv[1:])
