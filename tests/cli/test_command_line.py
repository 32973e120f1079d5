"""What holds for the command line as a whole."""

import re

import typer

from indexloom_cli.main import build_app
from tests.support.services import run_cli


def test_help_lists_every_command_once_and_starts_with_the_demo():
    listed = re.findall(r"^│ ([a-z]+) ", run_cli("--help").stdout, re.MULTILINE)

    assert listed[0] == "demo"
    assert sorted(listed) == sorted(typer.main.get_command(build_app()).commands)


def test_a_folder_that_is_not_there_is_bad_input_and_a_stopped_stack_is_an_outage(tmp_path):
    absent, stopped = (run_cli("levels", "--home", home) for home in (tmp_path / "typo", tmp_path))

    assert (absent.exit_code, stopped.exit_code) == (2, 1)
    assert "indexloom up" in absent.stderr
    assert list(tmp_path.iterdir()) == []
