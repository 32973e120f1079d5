"""New virtual environments, and commands that see nothing of the one that runs the tests."""

import subprocess
import sys

import pytest

from tests.support.services import outer_environ
from tests.support.sources import ROOT


def run(*command, cwd):
    environ = {name: value for name, value in outer_environ().items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environ, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def new_environment(folder):
    """Return the folder of its programs."""
    run(sys.executable, "-m", "venv", folder, cwd=folder.parent)
    return folder / "bin"


def git_url():
    if not (ROOT / ".git").exists():
        pytest.skip("this copy of the source is not a git repository")
    return f"git+{ROOT.as_uri()}"
