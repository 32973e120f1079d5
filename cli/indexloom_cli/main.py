"""The entry point: gathers the commands and turns errors into exit codes."""

import importlib
import pkgutil
import sys
from typing import Annotated

import typer

from indexloom.errors import IndexloomError, InputError
from indexloom_cli import commands


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"indexloom {version('indexloom')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Turn rule books and market data into index levels. Try `indexloom demo`."""


def build_app() -> typer.Typer:
    app = typer.Typer(name="indexloom", no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    try:
        build_app()(prog_name="indexloom")
    except IndexloomError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
