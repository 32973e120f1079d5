"""Every speed target in one run: a table, then one line of JSON. `make bench` runs it."""

import argparse
import json
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from bench import backtests, chains, live, reading
from bench.targets import TARGETS
from indexloom_cli.output import show

Part = Callable[[], dict[str, float]]


def _parts(options: argparse.Namespace) -> dict[str, list[Part]]:
    if options.tiny:
        small = {"securities": 20, "sessions": 130}
        return {
            "backtest": [
                partial(backtests.beside_peers, options.peers, **small),
                partial(backtests.with_actions, **small),
                partial(backtests.at_ten_times, **small),
            ],
            "reading": [partial(reading.file_for_each_symbol, **small)],
            "live": [live.tiny],
            "chains": [chains.tiny],
        }
    return {
        "backtest": [
            partial(backtests.beside_peers, options.peers),
            backtests.with_actions,
            backtests.at_ten_times,
        ],
        "reading": [reading.file_for_each_symbol],
        "live": [
            partial(live.many_indexes, seconds=600 if options.long else 60),
            live.shipped_series,
        ],
        "chains": [chains.many_indexes, chains.rebalances],
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("--peers", type=Path, help="a Python that has bench/peers.txt installed")
    parser.add_argument(
        "--only", choices=("backtest", "reading", "live", "chains"), action="append"
    )
    parser.add_argument("--long", action="store_true", help="hold the live load for ten minutes")
    parser.add_argument("--tiny", action="store_true", help="only show that it still runs")
    options = parser.parse_args()

    figures = {"cores": float(os.cpu_count() or 0), "load_average_before": os.getloadavg()[0]}
    for name, parts in _parts(options).items():
        if name in (options.only or [name]):
            print(f"Measuring: {name}", file=sys.stderr, flush=True)
            for part in parts:
                figures |= part()
    rounded = {name: _rounded(value) for name, value in figures.items()}
    rows = [
        {
            "figure": name,
            "measured": f"{value:,}",
            "target": target,
            "met": target and target.is_met(figures[name]),
        }
        for name, value in rounded.items()
        for target in [None if options.tiny else TARGETS.get(name)]
    ]
    show(rows, as_json=False)
    print(json.dumps(rounded))


def _rounded(value: float) -> float:
    return round(value) if value == round(value) or abs(value) >= 1000 else float(f"{value:.3g}")


if __name__ == "__main__":
    main()
