"""The package as users get it: installed by pip into a new environment, and run elsewhere."""

from pathlib import Path

import pytest

from tests.support.installs import git_url, new_environment, run
from tests.support.sources import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    return new_environment(tmp_path_factory.mktemp("installed"))


def wheel(pip, folder):
    run(pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT, cwd=folder)
    return next(folder.glob("indexloom-*.whl"))


def repository(pip, folder):
    return git_url()


@pytest.mark.parametrize("source", [wheel, repository])
def test_an_installed_package_runs_the_demo_outside_the_checkout(environment, source, tmp_path):
    pip = environment / "pip"
    run(pip, "uninstall", "--yes", "indexloom", cwd=tmp_path)
    # Without constraints.txt, as a user's install is.
    run(pip, "install", source(pip, tmp_path), cwd=tmp_path)

    where = run(
        environment / "python", "-c", "import indexloom as i; print(i.__file__)", cwd=tmp_path
    )
    shown = run(environment / "indexloom", "demo", "--seconds", "3", cwd=tmp_path)

    assert Path(where.strip()).is_relative_to(environment.parent)
    assert "simulated" in shown.lower()
    assert any("HGX" in line and "live" in line.lower() for line in shown.splitlines())
