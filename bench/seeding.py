"""Stores index states directly, for benchmarks and tests of the live path that need no chains."""

from collections.abc import Iterable
from itertools import islice

from indexloom.engine.results import RULES_REVISION
from indexloom.engine.state import IndexState
from indexloom.v1 import common_pb2 as pb
from indexloom.v1.publication_pb2 import PublishSessionsRequest
from indexloom.v1.publication_pb2_grpc import PublicationServiceStub
from indexloom_runtime import codecs
from indexloom_runtime.resources import Resources
from indexloom_services.calculation.record.draft import Draft
from indexloom_services.calculation.record.store import Ledger

_AT_A_TIME = 1000


def store_states(
    resources: Resources, family: str, states: Iterable[IndexState], version: int = 1
) -> None:
    """Make each the latest state of its index, and make the index known to subscribers."""
    ledger = Ledger(resources.database)
    publication = PublicationServiceStub(resources.channels.get("dissemination"))
    provenance = pb.Provenance(
        version=version,
        input_version=resources.reference.version(),
        rules_revision=RULES_REVISION,
        cause=pb.RECORD_CAUSE_CORRECTION if version > 1 else None,
    )
    remaining = iter(states)
    while batch := list(islice(remaining, _AT_A_TIME)):
        positions = ledger.positions([state.index for state in batch])
        drafts, published = [], PublishSessionsRequest()
        for state in batch:
            step = pb.SESSION_STEP_OPEN if state.phase == "open" else pb.SESSION_STEP_CLOSE
            record = pb.SessionRecord(
                step=step, family=family, state=codecs.encode(state), provenance=provenance
            )
            drafts.append(Draft(state.index, positions.get(state.index)))
            drafts[-1].add_session(record)
            record.state.ClearField("holdings")
            published.sessions.append(record)
        ledger.commit(drafts)
        publication.PublishSessions(published)
