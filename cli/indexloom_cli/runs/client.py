"""The runs API as an operator uses it: start a run and see it through."""

import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from typing import TypeVar

from indexloom.errors import IndexloomError, UnavailableError
from indexloom.rpc.enums import word
from indexloom.v1 import runs_pb2 as pb
from indexloom.v1.runs_pb2_grpc import RunServiceStub
from indexloom_cli.output import warn
from indexloom_cli.runs.display import Narrator, title
from indexloom_runtime.batches import error_of
from indexloom_runtime.resources import Resources

T = TypeVar("T")

# A run goes on whether or not it is watched, so a watcher outlasts a short outage.
_RETRIES = 60
# If data has come since, a restatement's years of history are worked out again.
APPROVAL_SECONDS = 3600


class Runs:
    def __init__(self, resources: Resources, quiet: bool = False) -> None:
        self.resources = resources
        self.stub = RunServiceStub(resources.channels.get("runs"))
        self.quiet = quiet

    def start(self, order: pb.RunOrder, request_id: str = "") -> pb.Run:
        """Start a run and follow it until it has succeeded or is held. Any other end is raised."""
        request = pb.StartRunRequest(order=order, request_id=request_id or str(uuid.uuid4()))
        return self.settled(self.follow(self.stub.StartRun(request).run.id))

    def watch(self, run_id: str, through_hold: bool = False) -> Iterator[pb.Run]:
        request = pb.WatchRunRequest(run_id=run_id, through_hold=through_hold)
        return (response.run for response in _patiently(lambda: self.stub.WatchRun(request)))

    def follow(self, run_id: str, in_steps: bool = True, through_hold: bool = False) -> pb.Run:
        narrator = Narrator(in_steps)
        for run in self.watch(run_id, through_hold):
            if not self.quiet:
                narrator.tell(run)
        return run

    def advance(
        self,
        index: str,
        last_day: date | None = None,
        approver: Resources | None = None,
        before_review: bool = False,
        on_run: Callable[[pb.Run], None] = lambda _: None,
    ) -> list[pb.Run]:
        """Run a family's opens, closes and scheduled reviews in order, through a date's close."""
        request = pb.AdvanceFamilyRequest(
            index=index, last_day=str(last_day or ""), before_review=before_review
        )
        done: list[pb.Run] = []
        narrator, was_held = Narrator(in_steps=False), True
        while was_held:
            was_held = False
            for response in _patiently(lambda: self.stub.AdvanceFamily(request)):
                if not self.quiet:
                    narrator.tell(response.run)
                if response.run.state != pb.RUN_STATE_RUNNING:
                    was_held = response.run.state == pb.RUN_STATE_HELD
                    done.append(self.approved(self.settled(response.run), approver))
                    on_run(done[-1])
        return done

    def settled(self, run: pb.Run) -> pb.Run:
        """The run if it has succeeded or is held."""
        hint = "" if self.quiet else f"\nTo run it again: indexloom runs retry {run.id}"
        if run.state == pb.RUN_STATE_FAILED:
            error = error_of(run.failure)
            raise type(error)(f"{title(run)} failed at {error}{hint}")
        if run.state in (pb.RUN_STATE_CANCELLED, pb.RUN_STATE_REJECTED, pb.RUN_STATE_DISMISSED):
            state = word(pb.RunState, run.state)
            raise IndexloomError(f"{title(run)} was {state} by {run.events[-1].actor}{hint}")
        return run

    def approved(self, run: pb.Run, approver: Resources | None) -> pb.Run:
        """A run that has succeeded, after `approver` has approved it if it is held."""
        if run.state != pb.RUN_STATE_HELD:
            return run
        if approver is None:
            raise IndexloomError(
                f"{title(run)} is held; go on after `indexloom runs approve {run.id}` or `reject`"
            )
        Runs(approver).stub.ApproveRun(pb.ApproveRunRequest(run_id=run.id, attempt=run.attempt))
        return self.settled(self.follow(run.id, in_steps=False))

    def second_look(self, run: pb.Run) -> pb.PreviewApprovalResponse:
        request = pb.PreviewApprovalRequest(run_id=run.id)
        return self.stub.PreviewApproval(request, timeout=APPROVAL_SECONDS)

    def proposal(self, run: pb.Run) -> pb.Proposal:
        whole = pb.Proposal()
        for batch in range(run.batches):
            request = pb.GetProposalRequest(run_id=run.id, batch=batch)
            whole.MergeFrom(self.stub.GetProposal(request).proposal)
        return whole


def _patiently(call: Callable[[], Iterable[T]]) -> Iterator[T]:
    """A stream that is called again if it is lost, once it has been seen to work."""
    retries = 0
    while True:
        try:
            for response in call():
                retries = _RETRIES
                yield response
            return
        except UnavailableError as error:
            if not retries:
                raise
            if retries == _RETRIES:
                warn(f"{error}; trying again")
            retries -= 1
            time.sleep(1)
