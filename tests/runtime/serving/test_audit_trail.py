"""Every mutating call lands in one trail, under the name of its authenticated caller."""

import pytest
import sqlalchemy as sa

from indexloom.errors import AccessError, PreconditionError, UnavailableError
from indexloom.rpc.paging import all_pages
from indexloom.v1.audit_trail_pb2 import ListAuditEntriesRequest
from indexloom.v1.audit_trail_pb2_grpc import AuditTrailServiceStub
from indexloom_runtime.observability import log_context
from tests.support.echo import Note, echo, echo_stub
from tests.support.services import LocalServices

pytestmark = pytest.mark.integration


def change(request, context):
    if request.text == "no":
        raise PreconditionError("not today")
    return request


@pytest.fixture
def stub(services):
    services.start("reference", weighting=echo(Change=change))
    return echo_stub(services.as_user("operator-a").channels.get("weighting"))


def trail(services, *options):
    return services.cli("audit", "--json", *options, user="approver").json()


def test_an_entry_says_who_what_when_and_why(services, stub):
    with log_context(run_id="r1"):
        stub.Change(Note(text="HGX", reason="100% \0wrong", data=bytes(5000)))
    assert trail(services) == [
        {
            "id": 1,
            "time": "2024-01-02T13:00:00+00:00",
            "caller": "operator-a",
            "verified": True,
            "method": "Echo/Change",
            "request": {"text": "HGX", "reason": "100% \0wrong", "data": "(5000 bytes)"},
            "reason": "100% \N{REPLACEMENT CHARACTER}wrong",
            "run_id": "r1",
            "outcome": "accepted",
        }
    ]


def test_a_failure_gets_a_second_entry_and_reads_and_dry_runs_get_none(services, stub):
    stub.Say(Note())
    stub.Change(Note(validate_only=True))
    with pytest.raises(AccessError):
        stub.Approve(Note())
    with pytest.raises(PreconditionError):
        stub.Change(Note(text="no"))
    outcomes = [entry["outcome"] for entry in trail(services)]
    assert outcomes == ["FAILED_PRECONDITION: not today", "accepted"]


def test_the_trail_is_filtered(services, stub, clock):
    stub.Change(Note())
    clock.advance(3600)
    echo_stub(services.as_user("approver").channels.get("weighting")).Approve(Note())
    for options, ids in [
        (("--caller", "operator-a"), [1]),
        (("--method", "approve"), [2]),
        (("--method", "%"), []),
        (("--since", "2024-01-02 08:30:00"), [2]),
        (("--limit", "1"), [2]),
    ]:
        assert [entry["id"] for entry in trail(services, *options)] == ids


def test_pages_neither_skip_nor_repeat_while_entries_arrive(services, stub):
    for _ in range(5):
        stub.Change(Note())
    reader = AuditTrailServiceStub(services.resources.channels.get("reference"))
    seen = []
    for page in all_pages(reader.ListAuditEntries, ListAuditEntriesRequest(page_size=2)):
        seen += [entry.id for entry in page.entries]
        stub.Change(Note())
    assert seen == [5, 4, 3, 2, 1]


@pytest.mark.parametrize("sql", ["UPDATE audit_entry SET caller = 'x'", "DELETE FROM audit_entry"])
def test_the_database_refuses_to_alter_the_trail(services, stub, sql):
    stub.Change(Note())
    with (
        pytest.raises(sa.exc.IntegrityError, match="append-only"),
        services.resources.database.write() as session,
    ):
        session.connection().execute(sa.text(sql))


def test_a_change_that_cannot_be_recorded_is_not_made(settings, tmp_path):
    made = []
    away = settings.model_copy(update={"database_url": f"sqlite:///{tmp_path}/gone/away.db"})
    services = LocalServices(away).start(weighting=echo(Change=lambda *call: made.append(call)))
    try:
        with pytest.raises(UnavailableError, match="cannot use the database"):
            echo_stub(services.resources.channels.get("weighting")).Change(Note())
    finally:
        services.close()
    assert made == []
