"""`indexloom audit`: who changed what, when and why."""

from datetime import datetime
from typing import Annotated

import typer

from indexloom_cli.options import Home, Json, Limit, connect
from indexloom_cli.output import show

_FIELDS = ("caller", "verified", "method", "outcome", "reason", "run_id")


def audit(
    caller: Annotated[str, typer.Option(help="Only this caller's calls.")] = "",
    method: Annotated[str, typer.Option(help="Only the RPCs whose name holds this text.")] = "",
    run: Annotated[str, typer.Option(help="Only the calls made for this run.")] = "",
    since: Annotated[datetime | None, typer.Option(help="From this Eastern time on.")] = None,
    limit: Limit = 50,
    home: Home = None,
    as_json: Json = False,
) -> None:
    """Show the audit trail, newest first. With --json each entry has its request too.

    Example: indexloom audit --method approve --since 2024-03-01
    """
    import json
    from itertools import islice

    from indexloom.rpc.paging import all_pages
    from indexloom.rpc.times import optional_time, timestamp
    from indexloom.v1.audit_trail_pb2 import ListAuditEntriesRequest
    from indexloom.v1.audit_trail_pb2_grpc import AuditTrailServiceStub
    from indexloom_runtime.clock import EASTERN

    start = timestamp(since and since.replace(tzinfo=EASTERN))
    request = ListAuditEntriesRequest(
        caller=caller, method=method, run_id=run, start_time=start, page_size=limit
    )
    with connect(home) as resources:
        stub = AuditTrailServiceStub(resources.channels.get("reference"))
        pages = all_pages(stub.ListAuditEntries, request)
        rows = [
            {"id": entry.id, "time": optional_time(entry, "time")}
            | {name: getattr(entry, name) for name in _FIELDS}
            | ({"request": json.loads(entry.request)} if as_json else {})
            for entry in islice((entry for page in pages for entry in page.entries), limit)
        ]
    show(rows, as_json, empty="No entries.")


def register(app: typer.Typer) -> None:
    app.command()(audit)
