"""`indexloom demo`: the whole platform on a simulated market."""

from contextlib import suppress
from typing import Annotated

import typer


def demo(
    seconds: Annotated[
        int | None,
        typer.Option(min=1, help="Stop after this many seconds of live levels. Default: Ctrl-C."),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(min=1, max=65529, help="The first of seven ports. Default: any free ones."),
    ] = None,
) -> None:
    """Watch a rebalance, then live levels, on a simulated market. It needs nothing set up.

    It keeps nothing when it stops. Example: indexloom demo --seconds 10
    """
    from indexloom_cli.demo.tour import run_demo
    from indexloom_cli.stack import interrupt_on_signals

    interrupt_on_signals()
    with suppress(KeyboardInterrupt):
        run_demo(seconds, port)
    typer.echo("The demo has stopped. All of its prices and levels were simulated.")


def register(app: typer.Typer) -> None:
    app.command()(demo)
