"""`indexloom-client`, as a trading system gets it."""

import json
import sys
import tomllib

import pytest

from tests.support.backends import tokens
from tests.support.installs import git_url, new_environment, run
from tests.support.publication import MON, session
from tests.support.sources import ROOT

FOLDER = ROOT / "clients" / "python"

SUBSCRIBE = """
import sys
from indexloom.client import Client

with Client(sys.argv[1], token=sys.argv[2]) as client:
    print(next(iter(client.subscribe(["ONE"]))).value)
"""
ASK_FOR_MORE = """
import indexloom

for request in ("indexloom.backtest", "from indexloom.inputs import read_folder"):
    try:
        exec(request)
    except ImportError as error:
        print(error)
"""


def folder(scratch):
    return FOLDER


def repository(scratch):
    return f"{git_url()}#subdirectory=clients/python"


def sdist(scratch):
    run(sys.executable, "-m", "hatchling", "build", "-t", "sdist", "-d", scratch, cwd=FOLDER)
    return next(scratch.glob("*.tar.gz"))


def megabytes(tree):
    return sum(file.lstat().st_size for file in tree.rglob("*")) / 1e6


def test_the_client_has_the_version_and_the_bounds_of_the_platform():
    client, platform = (
        tomllib.loads((each / "pyproject.toml").read_text())["project"] for each in (FOLDER, ROOT)
    )
    assert client["version"] == platform["version"]
    assert client["requires-python"] == platform["requires-python"]
    assert set(client["dependencies"]) < set(platform["dependencies"])


@pytest.mark.slow
@pytest.mark.parametrize("source", [folder, repository, sdist])
def test_the_client_installs_by_itself_and_subscribes(source, publisher, services, tmp_path):
    publisher.publish(session(MON, 123.5))
    programs = new_environment(tmp_path / "trader")
    pip, python = programs / "pip", programs / "python"

    def installed():
        return {
            each["name"] for each in json.loads(run(pip, "list", "--format=json", cwd=tmp_path))
        }

    before, size_before = installed(), megabytes(programs.parent)
    run(pip, "install", source(tmp_path), cwd=tmp_path)

    # grpcio brings typing_extensions.
    assert installed() - before == {"indexloom-client", "grpcio", "protobuf", "typing_extensions"}
    assert megabytes(programs.parent) - size_before < 50
    address, token = services.settings.address("dissemination"), tokens()["subscriber"]
    assert float(run(python, "-c", SUBSCRIBE, address, token, cwd=tmp_path)) == 123.5
    refusals = run(python, "-c", ASK_FOR_MORE, cwd=tmp_path).splitlines()
    assert ["`pip install .`" in line for line in refusals] == [True, True]
