"""What only a run shows: its results, its files, and what its plug-ins are handed."""

import sys

import polars as pl

import indexloom
from indexloom.inputs import data_warnings, tables_from_frames
from indexloom.rulebook import parse_rulebook
from tests.end_to_end.releases.surface.signatures import members

_PLUG_INS = """\
handed = {}

def cheapness(view, columns, measure):
    handed["indexloom.measures"] = {"view": view, "columns": columns, "measure": measure}
    return 1 / view.market.prices(view.close, columns)

def the_sixth(calendar, first_of_month):
    handed["indexloom.days"] = {"calendar": calendar, "first_of_month": first_of_month}
    return first_of_month.replace(day=6)
"""
_ENTRY_POINTS = """\
[indexloom.measures]
cheapness = surface_blocks:cheapness
[indexloom.days]
the_sixth = surface_blocks:the_sixth
"""
_RULE_BOOK = """\
family = "PROBE"
weighting.by = "cheapness"
review = { months = [3], after_close = "the_sixth" }
"""


def install_plug_ins(folder):
    """Before any rule book is read, since the installed plug-ins are looked up only once."""
    (folder / "surface_blocks.py").write_text(_PLUG_INS)
    (metadata := folder / "surface_blocks-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: surface-blocks\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(_ENTRY_POINTS)
    sys.path.append(str(folder))


def results(folder):
    days = ["2024-03-04", "2024-03-05", "2024-03-06", "2024-03-07"]
    prices = pl.DataFrame({"date": days, "ACME": [50.0, 51, 52, 53], "BOLT": [40.0, 39, 41, 42]})
    published = pl.DataFrame({"date": days, "level": [100.0, 101, 102, 103]})
    run = indexloom.backtest(parse_rulebook(_RULE_BOOK), {"prices": prices}, compare=published)

    yield from members("python indexloom.Backtest.tracking", type(run.tracking))
    for group, arguments in sys.modules["surface_blocks"].handed.items():
        for name, value in arguments.items():
            yield f"plug-in {group}({name})", {}
            yield from members(f"plug-in {group}({name})", type(value))

    tables = tables_from_frames({"prices": prices})
    frames = {"tracking.series": run.tracking.series, "data_warnings": data_warnings(tables).frame}
    for name, frame in (*tables.items(), *frames.items()):
        yield from ((f"table {name}: {column}", {}) for column in frame.columns)

    run.write(folder / "out")
    for file in (folder / "out").iterdir():
        yield f"file {file.name}", {}
        if file.suffix == ".csv":
            for position, column in enumerate(pl.read_csv(file).columns):
                yield f"file {file.name}: {column}", {"position": position}
