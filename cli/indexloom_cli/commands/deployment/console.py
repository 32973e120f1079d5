"""`indexloom console`: the operators' web console in this process."""

import os
from contextlib import suppress
from typing import Annotated

import typer

from indexloom_cli.options import Home, connect


def console(
    home: Home = None,
    listen: Annotated[
        str,
        typer.Option(
            envvar="INDEXLOOM_LISTEN", metavar="HOST:PORT", help="Where to serve the pages."
        ),
    ] = "127.0.0.1:8080",
) -> None:
    """Serve the web console until SIGTERM. `up` and `demo` start one themselves.

    Example: indexloom console --listen 127.0.0.1:8080
    """
    from indexloom.rpc.settings import variable
    from indexloom_cli.stack import interrupt_on_signals
    from indexloom_runtime.observability import observe
    from indexloom_services.console.server import ConsoleServer
    from indexloom_services.console.settings import ConsoleSettings

    own = ConsoleSettings.load({**os.environ, variable("listen"): listen})
    with connect(home) as resources:
        server = ConsoleServer(resources.settings, own, resources.clock)
        observe(resources.settings.model_copy(update={"listen": listen}), "console")
        typer.echo(f"Console: {own.console_url or server.own_url}")
        # Uvicorn drains on a signal and then raises it again.
        interrupt_on_signals()
        with suppress(KeyboardInterrupt):
            server.run()


def register(app: typer.Typer) -> None:
    app.command()(console)
