"""What subscribers hear ahead of an open: a review's new date, and ordinary dividends."""

import csv
import io
from datetime import date

import polars as pl
import pytest

from indexloom.client import Client
from indexloom.inputs.tables import Tables
from indexloom.v1.correction_pb2 import AddOverrideRequest, Override
from indexloom.v1.correction_pb2_grpc import CorrectionServiceStub
from tests.support import trio
from tests.support.operations import EFFECTIVE, eastern


def reviews(ops):
    return [(each.revision, each.effective) for each in ops.announcements("review")]


@pytest.mark.integration
def test_a_review_postponed_after_its_last_close_is_announced_again(ops):
    ops.launch(through=date(2024, 3, 8))
    ops.runs.advance("TRIO", trio.LAST_CLOSE)
    ops.platform.clock.set(eastern(EFFECTIVE, 7))
    why = ("--reason", "Turmoil")

    postponed = ops.platform.cli(
        "override", "postpone", "TRIO", "--date", "2024-03-15", "--until", "2024-03-22", *why
    )
    assert (postponed.exit_code, postponed.stderr) == (0, "")
    assert reviews(ops) == [(1, "2024-03-18"), (2, "2024-03-25")]
    assert ops.announcements("advance_notice")[-1].withdrawn
    ops.platform.cli("override", "withdraw", "TRIO", *why)
    assert reviews(ops)[2:] == [(3, "2024-03-18")]

    # Straight to the service, with no scheduler: the open is the first to know.
    override = Override(
        index="TRIO", type="postpone", day="2024-03-15", until="2024-03-20", reason="Turmoil"
    )
    calculation = ops.platform.as_user("operator-a").channels.get("calculation")
    CorrectionServiceStub(calculation).AddOverride(AddOverrideRequest(override=override))
    ops.run("open")
    assert reviews(ops)[3:] == [(4, "2024-03-21")]
    with Client.from_settings(ops.resources.settings) as client:
        assert client.pro_forma("TRIO").dates.effective == date(2024, 3, 21)
    ops.platform.clock.set(eastern(trio.END, 18))
    ops.runs.advance("TRIO", trio.END)
    assert len(reviews(ops)) == 4


@pytest.mark.parametrize("method", ["dividend_points", "divisor"])
@pytest.mark.slow
def test_an_ordinary_dividend_is_announced_and_confirmed_where_it_is_reinvested(ops, method):
    eve, ex_date = date(2024, 3, 1), date(2024, 3, 4)
    indexes = 'indexes = [{ symbol = "TRIO", total_return = "TRIOT" }, { symbol = "PRICE" }]'
    ops.add_book(f'{indexes}\nreturns.method = "{method}"\n{trio.BOOK}')
    paid = {"ex_date": [ex_date], "symbol": "BBB", "type": "dividend", "amount": 0.25}
    ops.reference.load(Tables(actions=pl.DataFrame(paid)))
    ops.launch()
    ops.run("open", day=eve)

    with Client.from_settings(ops.resources.settings) as client:
        [notice] = client.announcements("TRIOT")
        file = client.daily_file("TRIO", "coming_actions").content.decode()
        ops.runs.advance("TRIO", ex_date)
        _, confirmation = client.announcements("TRIOT")
        assert client.announcements("PRICE") == []

    assert (notice.kind, notice.day, notice.effective) == ("advance_notice", eve, ex_date)
    assert [(e.symbol, e.event, e.amount) for e in notice.events] == [("BBB", "dividend", 0.25)]
    assert (confirmation.kind, confirmation.events) == ("confirmation", notice.events)
    [line] = csv.DictReader(io.StringIO(file))
    assert (line["symbol"], line["effective"], line["amount"]) == ("BBB", str(ex_date), "0.25")
