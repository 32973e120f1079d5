"""The targets on a year of the whole US market: `python -m bench.real_data --help`."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

import polars as pl
import psutil
import sqlalchemy as sa

from indexloom.rpc.settings import variable
from indexloom_cli.stack import Stack
from indexloom_runtime.storage.database import Database

Figures = dict[str, float]

_TOP_500 = Path(__file__).parents[1] / "examples/rulebooks/top500.toml"
_YEAR = ("--from", "2024-01-04", "--to", "2024-12-31")
_SPLITS = {
    ("2024-02-26", "WMT"),
    ("2024-06-10", "NVDA"),
    ("2024-06-26", "CMG"),
    ("2024-07-15", "AVGO"),
}
# ru_maxrss counts bytes on macOS and kibibytes elsewhere.
_MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024


def timed(name: str, *arguments: object, environ: Mapping[str, str] | None = None) -> Figures:
    """One whole `indexloom` command, start-up included. Time and memory are its own process's."""
    command = [sys.executable, "-m", "indexloom_cli", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        with subprocess.Popen(command, stdout=output, stderr=output, env=environ) as process:
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            output.seek(0)
            raise RuntimeError(f"{name} failed: {output.read()}")
    return {
        f"{name}_seconds": seconds,
        f"{name}_cpu_seconds": usage.ru_utime + usage.ru_stime,
        f"{name}_megabytes": usage.ru_maxrss * _MAXRSS_BYTES / 1e6,
    }


def backtests(data: Path) -> Figures:
    figures: Figures = {}
    for name, index in (("ofin", "OFIN"), ("top500", _TOP_500)):
        with tempfile.TemporaryDirectory() as out:
            figures |= timed(name, "backtest", index, "--data", data, *_YEAR, "--out", out)
    return figures


def check(data: Path) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        listed = Path(folder, "warnings.csv")
        figures = timed("check", "check", data, "--out", listed)
        jumps = pl.read_csv(listed, infer_schema=False).filter(kind="jump_without_split")
    return figures | {"check_known_splits": len(_SPLITS & set(jumps["date", "symbol"].rows()))}


def load(data: Path, postgres: str | None = None) -> Figures:
    """Into an empty database, through a reference service that is already running."""
    with (
        _own_database(postgres) as env,
        Stack.temporary(services=["reference"], workers=0, env=env) as stack,
    ):
        name = "load_postgres" if postgres else "load_sqlite"
        service = psutil.Process(stack.processes["reference-0"].pid)
        idle = sum(service.cpu_times()[:2])
        figures = timed(name, "load", data, environ=stack.environ())
        return figures | {f"{name}_service_cpu_seconds": sum(service.cpu_times()[:2]) - idle}


@contextmanager
def _own_database(server: str | None) -> Iterator[dict[str, str]]:
    if server is None:
        yield {}
        return
    name = f"indexloom_bench_{uuid.uuid4().hex}"
    url = sa.make_url(server).set(database=name).render_as_string(hide_password=False)
    with closing(Database(server)) as database, database.engine.connect() as connection:
        connection.execution_options(isolation_level="AUTOCOMMIT")
        connection.execute(sa.text(f"CREATE DATABASE {name}"))
        try:
            yield {variable("database_url"): url}
        finally:
            connection.execute(sa.text(f"DROP DATABASE {name} WITH (FORCE)"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the us-market-2024 data folder")
    parser.add_argument(
        "--postgres", metavar="URL", help="a server on which to create, and then drop, a database"
    )
    options = parser.parse_args()
    figures = {"load_average_before": os.getloadavg()[0]}
    figures |= backtests(options.data) | check(options.data) | load(options.data)
    if options.postgres:
        figures |= load(options.data, options.postgres)
    figures["load_average_after"] = os.getloadavg()[0]
    print(json.dumps({name: round(value, 1) for name, value in figures.items()}, indent=2))


if __name__ == "__main__":
    main()
