"""An approver sees what a void or an amendment does, and the pages follow it."""

import pytest

from indexloom.v1 import runs_pb2 as pb
from tests.support.calculation import jan
from tests.support.console import MARKUP


@pytest.mark.slow
def test_the_pages_follow_an_index_through_new_rules_its_retirement_and_a_void(floor):
    family, approver = floor.launch(), floor.visitor("approver")

    def decided(kind, **fields):
        order = pb.RunOrder(kind=f"RUN_KIND_{kind}", index=family, reason=MARKUP, **fields)
        run = floor.runs("operator-a").start(order)
        proposal = approver.get(f"/runs/{run.id}/proposal").text
        approver.decide(run, "approve")
        assert floor.settled(run).state == pb.RUN_STATE_SUCCEEDED
        return proposal

    stored = floor.services.resources.reference.rulebook(family).text
    book = "publication.every_seconds = 15\n" + stored
    amendment = decided("AMENDMENT", rule_book=book, day=str(jan(30)))
    assert "publication.every_seconds 1 15 from 2024-01-30" in amendment
    assert "is retired with the close of 2024-01-31" in decided("RETIREMENT", day=str(jan(31)))
    assert "Retired after 2024-01-31" in approver.get("/", search=family).text
    assert "Voided close" in decided("VOID", void_from="VOIDED_STEP_LAUNCH")
    page = approver.get(f"/indexes/{family}").text
    assert all(text in page for text in ("Launch void", "it has no level", MARKUP))
    assert "No index matches" in approver.get("/", search=family).text
