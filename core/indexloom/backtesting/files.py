"""The output folder of a backtest or a replay."""

import tempfile
from pathlib import Path

from indexloom.backtesting.outcome import Outcome
from indexloom.backtesting.report.page import render_report
from indexloom.errors import InputError
from indexloom.inputs import write_csv


def write_outputs(run: Outcome, folder: Path) -> None:
    """All is written aside first, so that a failure leaves an earlier run's files as they were."""
    tables = {
        "levels.csv": run.levels,
        "constituents.csv": run.weights,
        "journal.csv": run.journal,
        "decisions.csv": run.decisions,
        "warnings.csv": run.warnings,
    }
    report = render_report(run)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as aside:
            for name, frame in tables.items():
                write_csv(frame, Path(aside, name))
            Path(aside, "report.html").write_text(report, encoding="utf-8")
            for name in (*tables, "report.html"):
                Path(aside, name).replace(folder / name)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}") from None
