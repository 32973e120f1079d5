"""The Celery tasks. Any of them may be delivered twice, late, or to a run that has moved on."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from celery.exceptions import Ignore
from sqlmodel import Session

from indexloom.errors import IndexloomError
from indexloom.v1.common_pb2 import FAILURE_CODE_INTERNAL, Failure
from indexloom.v1.runs_pb2 import RunOrder
from indexloom_runtime.batches import failure_of
from indexloom_runtime.observability import histogram, log_context, span
from indexloom_workers.chains import OUTAGES, SETTLE, Chains, task_name
from indexloom_workers.records import changes, store
from indexloom_workers.records.models import Kind, RunRecord, State, StepRecord
from indexloom_workers.steps.job import Job, Outcome, Services, Step
from indexloom_workers.steps.plans import PLANS

log = logging.getLogger(__name__)

# A step that kills each worker would otherwise keep every other family waiting for ever.
MAX_DEATHS = 5

STEP_SECONDS = histogram("step_seconds", "Time in one step of one batch.", ["kind", "step"])
RUN_SECONDS = histogram(
    "run_seconds", "Time from a start or an approval to a hold or an end.", ["kind", "state"]
)


class Tasks:
    """A task that returns lets its chain go on. One that raises Ignore ends it."""

    def __init__(self, services: Services, chains: Chains) -> None:
        self._services = services
        self._resources = services.resources
        self._chains = chains

    def register(self) -> None:
        self._register(SETTLE, self._settle)
        for kind, plan in PLANS.items():
            for step in plan.steps(approved=True):
                self._register(task_name(kind, step), self._perform, step)

    def _register(self, name: str, work: Callable[..., None], *bound: Step) -> None:
        def task(run_id: str, attempt: int, part: Any) -> None:
            with log_context(run_id=run_id), self._waiting_out_outages(run_id):
                work(*bound, run_id, attempt, part)

        self._chains.app.task(name=name, shared=False, lazy=False)(task)

    def _perform(self, step: Step, run_id: str, attempt: int, batch: int) -> None:
        with self._chains.leases.claim(run_id, attempt, step.name, batch) as claimed:
            if not claimed:
                raise Ignore
            with self._resources.database.read() as session:
                run = store.get(session, run_id)
                _go_on_if_running(run, attempt)
                outputs = store.outputs(session, run, batch)
            if step.name in outputs:
                return
            order = RunOrder.FromString(run.order)
            job = Job(self._services, run.id, order, run.input_version, outputs)
            began = time.monotonic()
            with (
                self._chains.leases.counting_deaths(run_id, attempt, step.name, batch) as deaths,
                span(f"{run.kind} {step.name}", run.trace, run_id=run.id, family=run.family),
            ):
                outcome, is_fatal = _attempt(step, job, deaths)
            seconds = time.monotonic() - began
            STEP_SECONDS.labels(run.kind, step.name).observe(seconds)
            log.info("%s %s, batch %d: %.3f s", _title(run), step.name, batch, seconds)
            record = store.step_record(
                run, step.name, batch, seconds, outcome.report, outcome.handed_on
            )
            run = self._record(step, record, outcome.failure if is_fatal else None)
        # After the last step there is nothing to end, and Celery spends long on any exception.
        if run.state != State.SUCCEEDED:
            _go_on_if_running(run, attempt)

    def _record(self, step: Step, record: StepRecord, fatal: Failure | None) -> RunRecord:
        with self._changing(record.run_id) as (session, run):
            if not store.add_step(session, record):
                return run
            if run.state == State.RUNNING and run.attempt == record.attempt:
                run.outage = ""
                if fatal is not None:
                    self._fail(session, run, step.name, fatal)
                elif run.batches == 1 and PLANS[Kind(run.kind)].ends_stage(step):
                    # There is no other batch to wait for, and so no need of a task to settle it.
                    self._decide(session, run, step.name)
        return run

    def _settle(self, run_id: str, attempt: int, after: str) -> None:
        with self._changing(run_id) as (session, run):
            _go_on_if_running(run, attempt)
            self._decide(session, run, after)
        _go_on_if_running(run, attempt)

    def _decide(self, session: Session, run: RunRecord, after: str) -> None:
        """When every batch has done the step `after`: fail, hold or end the run, or go on."""
        ended = store.ended_steps(session, run)
        if sum(step.name == after for step in ended) < run.batches:
            raise Ignore
        failed = [step for step in ended if step.report.HasField("failure")]
        if failed:
            self._fail(session, run, failed[0].name, failed[0].report.failure)
        elif not run.approved_by and any(step.report.breaches for step in ended):
            self._stop(session, run, State.HELD)
        elif after == PLANS[Kind(run.kind)].steps(bool(run.approved_by))[-1].name:
            self._stop(session, run, State.SUCCEEDED)

    def _fail(self, session: Session, run: RunRecord, step: str, failure: Failure) -> None:
        cause = f"{step}: {failure.message}"
        run.failure = Failure(code=failure.code, message=cause).SerializeToString()
        self._stop(session, run, State.FAILED, cause)

    def _stop(self, session: Session, run: RunRecord, state: State, cause: str = "") -> None:
        now = self._resources.clock.now()
        store.stop(session, run, state, store.Act("worker", cause), now)
        RUN_SECONDS.labels(run.kind, state).observe(max(0, (now - run.queued_at).total_seconds()))
        level = logging.INFO if state is State.SUCCEEDED else logging.WARNING
        log.log(level, "%s %s%s", _title(run), state, cause and f" at {cause}")

    @contextmanager
    def _changing(self, run_id: str) -> Iterator[tuple[Session, RunRecord]]:
        with self._resources.database.write(store.LOCK) as session:
            run = store.get(session, run_id)
            yield session, run
        changes.tell(self._resources, run)

    @contextmanager
    def _waiting_out_outages(self, run_id: str) -> Iterator[None]:
        """Drop the chain. The run's lease then lapses, and the sweeper sends the step again."""
        try:
            yield
        except OUTAGES as error:
            log.warning("the run waits: %s", error)
            with suppress(*OUTAGES), self._changing(run_id) as (_, run):
                if run.state == State.RUNNING:
                    run.outage = str(error)
            raise Ignore from None


def _go_on_if_running(run: RunRecord, attempt: int) -> None:
    if run.state != State.RUNNING or run.attempt != attempt:
        raise Ignore


def _attempt(step: Step, job: Job, deaths: int) -> tuple[Outcome, bool]:
    """The step's outcome, and whether it ends the run at once."""
    if deaths >= MAX_DEATHS:
        cause = f"{deaths} workers in a row died in this step; see whether they ran out of memory"
        return Outcome(failure=Failure(code=FAILURE_CODE_INTERNAL, message=cause)), True
    try:
        return step.perform(job), False
    except OUTAGES:
        raise
    except Exception as error:
        if not isinstance(error, IndexloomError):
            log.exception("the step %s has a defect", step.name)
        return Outcome(failure=failure_of(error)), True


def _title(run: RunRecord) -> str:
    return " ".join(filter(None, (run.family, run.day, run.kind)))
