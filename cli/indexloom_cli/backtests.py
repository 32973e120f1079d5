"""What `backtest` and `replay` share: their arguments, their inputs and their outputs."""

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from indexloom.errors import InputError
from indexloom.reading import ReadOptions
from indexloom_cli.data_options import read_with_progress
from indexloom_cli.output import print_json, printable, show, warn

if TYPE_CHECKING:
    from indexloom.backtesting import BacktestResult
    from indexloom.research import Backtest
    from indexloom.study import Study

IndexArgument = Annotated[
    str,
    typer.Argument(
        metavar="INDEX",
        help="A family (HGX, OFIN, ETRE, NYDVHI), one index symbol, or a rule-book file.",
    ),
]
DataOption = Annotated[Path, typer.Option("--data", metavar="DIR", help="A data folder.")]
FromOption = Annotated[str, typer.Option("--from", metavar="DATE", help="The first close.")]
ToOption = Annotated[str, typer.Option("--to", metavar="DATE", help="The last close.")]
OutOption = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where the files go.")]
BaseValueOption = Annotated[
    float | None,
    typer.Option("--base-value", metavar="N", help="The first level. Default: the rule book's."),
]
ConstituentsOption = Annotated[
    Path | None,
    typer.Option(
        "--constituents", metavar="FILE", help="The first members, and optionally index shares."
    ),
]
EditionOption = Annotated[
    str | None,
    typer.Option("--edition", metavar="NAME", help="An edition to use on every day."),
]
CompareOption = Annotated[
    Path | None,
    typer.Option(
        "--compare", metavar="FILE", help="Published closes (date, level) to measure against."
    ),
]

_KINDS_SHOWN = 12


def prepare(
    index: str,
    data: Path,
    start: str,
    end: str,
    out: Path,
    base_value: float | None,
    constituents: Path | None,
    edition: str | None,
    compare: Path | None,
    options: ReadOptions,
) -> "Study":
    from indexloom.rulebook import load_rulebook
    from indexloom.study import prepare_study

    book = load_rulebook(index)
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out} is a file: give a folder")
    if constituents and (out / "constituents.csv").resolve() == constituents.resolve():
        raise InputError(f"--out {out} would overwrite {constituents}: give another folder")
    if out.resolve() == data.resolve():
        raise InputError(f"--out {out} is the data folder: give another")
    return prepare_study(
        book,
        read_with_progress(data, options),
        start,
        end,
        base_value=base_value,
        constituents=constituents,
        edition=edition,
        compare=compare,
        options=options,
    )


def finish(study: "Study", result: "BacktestResult", out: Path, as_json: bool = False) -> None:
    """Write the output folder; print the warnings, then the last levels."""
    from indexloom.report.figures import performance
    from indexloom.research import Backtest

    run = Backtest(study, result)
    run.write(out)
    _print_warnings(run, out)
    series, tracking = performance(run.levels).to_dicts(), run.tracking
    if as_json:
        compared = tracking and {
            "index": tracking.index,
            "error_bp": tracking.error_bp,
            "largest_gap_bp": tracking.largest_gap_bp,
        }
        summary = {"from": study.first, "to": study.last, "series": series, "tracking": compared}
        print_json(summary | {"warnings": run.warnings.height, "out": out})
        return
    rows = [
        {
            "index": row["index"],
            "first": f"{row['first']:,.2f}",
            "last": f"{row['last']:,.2f}",
            "return": f"{row['change']:+.2%}",
        }
        for row in series
    ]
    show(rows, as_json=False, title=f"{study.book.name}, {study.first} to {study.last}")
    if tracking:
        gap = f"{tracking.largest_gap_bp:.1f} bp"
        print(f"Largest gap of {tracking.index} to the published closes: {gap}")
    print(printable(f"Wrote {out / 'report.html'} and the CSV files beside it."))


def _print_warnings(run: "Backtest", out: Path) -> None:
    """A warning that recurs is shown once."""
    kinds = defaultdict(list)
    for notice in run.notices:
        kinds[notice.index, notice.code, tuple(notice.message.split()[:2])].append(notice)
    for first, *later in list(kinds.values())[:_KINDS_SHOWN]:
        again = f" (and {len(later):,} more like it, to {later[-1].day})" if later else ""
        warn(f"{first.day} {first.index}".strip() + f": {first.message}{again}")
    lines = run.data_warnings.summary()
    if run.warnings.height:
        lines.append(f"The full list is in {out / 'warnings.csv'}.")
        typer.echo(printable("\n".join(lines)), err=True)
