"""`indexloom verify`: recompute what was published from what was known at the time."""

from typing import Annotated

import typer

from indexloom_cli.options import Home, Json, connect
from indexloom_cli.output import print_json, show


def verify(
    index: Annotated[str, typer.Argument(help="An index's symbol or a family. Default: all.")] = "",
    first: Annotated[str, typer.Option("--from", metavar="DATE", help="The first day.")] = "",
    last: Annotated[str, typer.Option("--to", metavar="DATE", help="The last day.")] = "",
    home: Home = None,
    as_json: Json = False,
) -> None:
    """Recompute every published close from the inputs as they were known. Exit 1 if one differs.

    A difference that comes from a rule corrected since is named so: `restate` mends it.

    Example: indexloom verify HGX --from 2024-01-02
    """
    from indexloom_cli.verification import advice, verify_indexes

    with connect(home) as resources:
        tally = verify_indexes(resources, index, first, last)
    if as_json:
        print_json(vars(tally))
    elif not (tally.records or tally.differences):
        print("Nothing was verified: no launched index has a record on those days.")
    else:
        show(tally.differences, as_json=False, empty="No differences.")
        for sentence in advice(tally):
            print(sentence)
        print(
            f"Recomputed {tally.records:,} stored records, and compared "
            f"{tally.published_closes:,} published closes with them."
        )
    if tally.differences:
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command()(verify)
