"""`indexloom tokens`: keeps the file against which the services check bearer tokens."""

from pathlib import Path
from typing import Annotated

import typer

from indexloom_cli.options import Json
from indexloom_cli.output import show

Holder = Annotated[str, typer.Argument(help="The holder's name, as the audit trail will show it.")]
TokensFile = Annotated[
    Path, typer.Option("--file", envvar="INDEXLOOM_TOKENS_FILE", help="The tokens file.")
]


def add(
    name: Holder,
    roles: Annotated[
        list[str],
        typer.Option("--role", help="subscriber, feed, operator, approver or service. Repeatable."),
    ],
    file: TokensFile,
) -> None:
    """Make a token and print it, once: the file keeps only its hash.

    Example: indexloom tokens add desk-1 --role subscriber --file tokens.toml
    """
    from indexloom_runtime.serving.tokens import issue_token

    typer.echo(issue_token(file, name, roles))


def revoke(name: Holder, file: TokensFile) -> None:
    """Remove all of a holder's tokens. The services end that holder's open streams.

    Example: indexloom tokens revoke desk-1 --file tokens.toml
    """
    from indexloom_runtime.serving.tokens import revoke_tokens

    typer.echo(f"Tokens of {name} revoked: {revoke_tokens(file, name)}.")


def list_tokens(file: TokensFile, as_json: Json = False) -> None:
    """List the holders and their roles.

    Example: indexloom tokens list --file tokens.toml
    """
    from indexloom_runtime.serving.tokens import read_tokens

    holders = read_tokens(file).values()
    show([{"name": each.name, "roles": sorted(each.roles)} for each in holders], as_json)


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Issue and revoke bearer tokens.", no_args_is_help=True)
    group.command()(add)
    group.command()(revoke)
    group.command("list")(list_tokens)
    app.add_typer(group, name="tokens")
