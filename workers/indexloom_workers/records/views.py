"""Run records as the messages of the API."""

from indexloom.rpc.times import timestamp
from indexloom.v1 import runs_pb2 as pb
from indexloom.v1.common_pb2 import Failure
from indexloom_workers.records.models import Kind, RunRecord, State

KINDS = {kind: pb.RunKind.Value(f"RUN_KIND_{kind.name}") for kind in Kind}
STATES = {state: pb.RunState.Value(f"RUN_STATE_{state.name}") for state in State}


def summary(run: RunRecord) -> pb.Run:
    return pb.Run(
        id=run.id,
        kind=KINDS[Kind(run.kind)],
        family=run.family,
        day=run.day,
        state=STATES[State(run.state)],
        input_version=run.input_version,
        attempt=run.attempt,
        started_by=run.started_by,
        approved_by=run.approved_by,
        start_time=timestamp(run.started_at),
        end_time=timestamp(run.ended_at),
        failure=Failure.FromString(run.failure) if run.failure else None,
        outage=run.outage,
        size=run.size,
        batches=run.batches,
    )
