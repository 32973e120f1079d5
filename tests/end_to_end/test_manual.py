"""The manual's commands and snippets, run as a reader would run them."""

import importlib
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.services import outer_environ
from tests.support.sources import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
ENVIRON = outer_environ() | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
}


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```$", text, re.DOTALL | re.MULTILINE)


def shell(script, folder):
    done = subprocess.run(
        ["bash", "-ec", script], cwd=folder, env=ENVIRON, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.slow
def test_the_tutorial_leads_from_files_to_a_running_index(tmp_path):
    *offline, up, online = blocks("docs/first-index.md", "sh")

    unlisted, listed, _, backtest = (shell(script, tmp_path) for script in offline)
    assert "BOLT" in unlisted
    assert "0 warning" in listed
    assert "CORE out: ranked 4" in backtest

    with subprocess.Popen(
        up.split(), cwd=tmp_path, env=ENVIRON, stdout=subprocess.PIPE, text=True
    ) as stack:
        try:
            assert any("The stack is up" in line for line in stack.stdout)
            shown = shell(online, tmp_path)
        finally:
            stack.send_signal(signal.SIGINT)
            stack.communicate(timeout=120)
    assert stack.returncode == 0
    assert re.search(r"2026-03-31 .*1,?030\.00", shown)
    assert "ranked 4" in shown


def test_the_python_snippets_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    first, *others = blocks("docs/backtests.md", "python")
    names = {}

    exec(first, names)
    assert names["run"].levels["level"].to_list() == pytest.approx([100, 104.5, 105.5])
    assert (tmp_path / "out" / "report.html").exists()
    for snippet in others:
        exec(snippet, names)
    assert "OFIN" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))

    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")

    assert [p.name for p in PAGES[2:] if f"({p.relative_to(ROOT)})" not in readme] == []


def test_the_public_page_has_exactly_the_names_that_each_module_offers():
    page = (ROOT / "docs" / "public-api.md").read_text(encoding="utf-8")
    rows = dict(re.findall(r"^\| `(indexloom[\w.]*)` \| (`.*?`) \|", page, re.MULTILINE))
    del rows["indexloom.rpc.status"]  # offers one name of several

    assert len(rows) == 9
    for name, listed in rows.items():
        module = importlib.import_module(name)
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        assert set(re.findall(r"\w+", listed)) == set(getattr(module, "__all__", classes)), name
