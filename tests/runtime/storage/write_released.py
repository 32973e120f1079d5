"""Writes this release's database fixture: `python -m tests.runtime.storage.write_released`.

Run it once for each new revision, and never for a released one. The stack is left in the middle of
a session, with a review announced and not yet in effect, and with rows in every table.
"""

import gzip
import sys
from datetime import datetime
from pathlib import Path

import polars as pl
import sqlalchemy as sa

from indexloom.inputs.tables import Tables
from indexloom.v1.feed_pb2 import PublishTicksRequest
from indexloom.v1.feed_pb2_grpc import FeedServiceStub
from indexloom_cli.stack import Stack
from indexloom_runtime.clock import EASTERN
from indexloom_runtime.storage import schema
from indexloom_runtime.storage.backup import write_backup
from tests.support import trio
from tests.support.services import run_cli
from tests.support.waiting import wait_for

RELEASED = Path(__file__).parent / "released"


def operate(stack):
    operator = stack.as_user("operator")

    def command(*arguments):
        result = run_cli(*arguments, environ=stack.environ("operator"))
        assert result.exit_code == 0, result.stderr

    right = trio.tables()
    wrong = Tables(prices=right.prices.head(1).with_columns(pl.col("close") * 10))
    operator.reference.load(wrong)
    operator.reference.load(right, "a slipped decimal point", correct=True)
    operator.reference.add_rulebooks({"trio.toml": trio.BOOK})
    command("closures", "add", "2024-04-01", "--reason", "a storm")
    command("rebalance", "TRIO", "--date", trio.LAUNCH)
    command("advance", "TRIO", "--to", "2024-03-11")
    command("open", "TRIO")
    command("live", "indicative", "TRIO", "--reason", "a slow feed")

    feed = FeedServiceStub(stack.as_user("feed").channels.get("calculation"))

    def trade():
        list(feed.PublishTicks(iter([PublishTicksRequest(symbols=["AAA"], prices=[123.0])])))
        with stack.resources.database.read() as session:
            return session.connection().scalar(sa.text("SELECT count(*) FROM traded_sessions"))

    wait_for(trade, every=0.5)


def main():
    target = RELEASED / f"{schema.revisions()[-1]}.db.gz"
    if target.exists():
        sys.exit(f"{target} exists: a released schema's fixture is never written again")
    start = datetime(2024, 3, 12, 10, tzinfo=EASTERN)
    with Stack.temporary(clock=start, running=True, secure=True) as stack:
        operate(stack)
        backup = stack.home / "backup.db"
        write_backup(stack.resources.database, backup)
        target.write_bytes(gzip.compress(backup.read_bytes(), mtime=0))


if __name__ == "__main__":
    main()
