"""Small inputs that are easy to get wrong, each run as a user would run it.

A folder under `cases/` has the input, and a `case.json` with:

    commands                run in order, in a copy of the folder
    want                    the right behaviour, and why
    levels, tolerance       what `out/levels.csv` must have, worked out from the rules
    warning                 a pattern that standard error must match
    or_warning, or_refusal  a warning, or exit 2, that is right too
"""

import json
import re
import shutil
from pathlib import Path

import polars as pl
import pytest

from tests.support.services import run_cli

FOLDERS = sorted(path.parent for path in Path(__file__).parent.glob("cases/*/*/case.json"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_case(folder, tmp_path, monkeypatch):
    case = json.loads((folder / "case.json").read_text())
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "case"))
    said = ""
    for command in case["commands"]:
        result = run_cli(*command.split())
        if result.exit_code == 2 and "or_refusal" in case:
            assert re.search(case["or_refusal"], result.stderr), case["want"]
            return
        assert result.exit_code == 0, result.stderr
        said += result.stderr

    assert re.search(case.get("warning", ""), said), case["want"]
    if "levels" not in case or ("or_warning" in case and re.search(case["or_warning"], said)):
        return
    written = pl.read_csv("out/levels.csv").select("index", "date", "level")
    levels = {(index, day): level for index, day, level in written.iter_rows()}
    expected = {(i, day): x for i, series in case["levels"].items() for day, x in series.items()}
    found = {key: levels.get(key) for key in expected}
    assert found == pytest.approx(expected, rel=case.get("tolerance", 1e-9)), case["want"]
