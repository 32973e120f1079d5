"""Options that many commands share, and how a command finds the running stack."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from indexloom_runtime.resources import Resources
    from indexloom_runtime.settings import Settings

DEFAULT_HOME = Path(".indexloom")

Home = Annotated[
    Path | None,
    typer.Option(
        "--home",
        envvar="INDEXLOOM_HOME",
        metavar="DIR",
        help="The folder of a stack run by `indexloom up`. Default: the services that the "
        "INDEXLOOM_*_ADDRESS variables name, or else ./.indexloom.",
    ),
]
DatabaseHome = Annotated[
    Path | None,
    typer.Option(
        "--home",
        envvar="INDEXLOOM_HOME",
        metavar="DIR",
        help="The folder of a stack, running or not. Default: the database that "
        "INDEXLOOM_DATABASE_URL names, or else that of ./.indexloom.",
    ),
]
MaxSilence = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        help="Fail after this long without a sign of life. Default: warn after 10, and go on.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]
Limit = Annotated[int, typer.Option("--limit", min=1, max=10**6, help="The most rows to show.")]

# These stay the user's own when the rest comes from a stack's folder.
_PERSONAL = ("INDEXLOOM_TOKEN", "INDEXLOOM_USER", "INDEXLOOM_RPC_TIMEOUT")


def stack_home(home: Path | None) -> Path | None:
    """The folder of the stack that is meant, or None if the environment names its services."""
    if home is None and any(
        value and name.startswith("INDEXLOOM_") and name.endswith("_ADDRESS")
        for name, value in os.environ.items()
    ):
        return None
    return home or DEFAULT_HOME


def stack_settings(home: Path | None) -> "Settings":
    from indexloom_cli.stack.folder import StackFolder
    from indexloom_runtime.settings import Settings

    if (folder := stack_home(home)) is None:
        return Settings.load()
    personal = {name: os.environ[name] for name in _PERSONAL if os.environ.get(name)}
    return Settings.load(StackFolder(folder).read_manifest().environment | personal)


def database_url(home: Path | None) -> str:
    """The database of a stack's folder, running or not, or else of INDEXLOOM_DATABASE_URL."""
    from indexloom_cli.stack.folder import StackFolder

    if home is None and (url := os.environ.get("INDEXLOOM_DATABASE_URL")):
        return url
    folder = StackFolder(home or DEFAULT_HOME)
    if folder.is_running():
        return folder.read_manifest().environment["INDEXLOOM_DATABASE_URL"]
    return folder.database_url


def connect(home: Path | None) -> "Resources":
    from indexloom_runtime.resources import Resources

    return Resources(stack_settings(home))
