"""An index that ends, and what is left of it."""

from datetime import date

import pytest

from indexloom.errors import PreconditionError
from indexloom.v1 import runs_pb2 as pb
from indexloom.v1.calculation_pb2 import OpenSessionsRequest
from tests.support import trio
from tests.support.operations import ANNOUNCEMENT, prices, state

LAST, AFTER = date(2024, 3, 13), date(2024, 3, 14)
PAIR = trio.BOOK + '[[indexes]]\nsymbol = "ONE"\n[[indexes]]\nsymbol = "TWO"\n'


@pytest.mark.integration
@pytest.mark.slow
def test_a_retired_index_runs_to_its_last_close_and_can_still_be_restated(ops):
    ops.before_review()
    ops.runs.advance("TRIO", ANNOUNCEMENT)
    with pytest.raises(PreconditionError, match="has reached 2024-03-11"):
        ops.begin("retirement", day="2024-03-08", reason="unused")
    held = ops.run("retirement", day=LAST, reason="unused")
    assert (state(held), ops.standing().last_day) == ("held", "")
    ops.approve(held)
    [notice] = ops.announcements("retirement")
    assert (notice.effective, notice.reason) == (str(LAST), "unused")
    assert ops.announcements("review")[-1].withdrawn

    ops.runs.advance("TRIO")
    assert max(ops.closes()) == LAST
    assert not ops.api.GetSchedule(pb.GetScheduleRequest()).families
    for kind in ("open", "rebalance"):
        with pytest.raises(PreconditionError, match="retired with the close of 2024-03-13"):
            ops.begin(kind)
    direct = OpenSessionsRequest(indexes=["TRIO"], day=str(AFTER))
    assert "is retired" in ops.calculation.OpenSessions(direct).results[0].failure.message

    ops.correct(prices((LAST, "AAA", trio.close("AAA", LAST) + 3)))
    ops.approve(ops.run("restatement", reason="a late correction"))
    assert ops.closes()[LAST] == pytest.approx(trio.level(LAST) + 1000 * 3 / 100 / 3)
    assert "retired with the close of" in ops.platform.cli("indexes").stdout
    assert ops.platform.cli("indexes", "--json").json()[0]["last_day"] == str(LAST)
    assert ops.platform.cli("verify").exit_code == 0


def test_the_rest_of_a_family_goes_on(ops):
    ops.add_book(PAIR)
    ops.launch(through=date(2024, 3, 15))
    ops.approve(ops.run("retirement", "ONE", reason="unused"))
    ops.runs.advance("TRIO")
    assert (max(ops.closes("ONE")), max(ops.closes("TWO"))) == (date(2024, 3, 15), trio.END)
    assert ops.closes("TWO")[trio.END] == pytest.approx(trio.level(trio.END))
