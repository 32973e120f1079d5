"""A held run worked out again, on its own data and on the latest. Nothing is stored.

Both are worked out now, so that what the indexes have done meanwhile is not taken for a change.
"""

from collections.abc import Sequence
from datetime import date
from itertools import islice

from indexloom.engine.results import RULES_REVISION
from indexloom.errors import IndexloomError, PreconditionError, UnavailableError
from indexloom.rpc.paging import all_pages
from indexloom.v1 import runs_pb2 as pb
from indexloom.v1.common_pb2 import OUTCOME_FAIL
from indexloom.v1.reference_pb2 import ListInputVersionsRequest
from indexloom.v1.reference_pb2_grpc import ReferenceServiceStub
from indexloom_workers.approval.figures import Figure, changes, figures_of
from indexloom_workers.approval.newer_rows import newer_rows
from indexloom_workers.records import store
from indexloom_workers.records.models import Kind, RunRecord, State
from indexloom_workers.steps.job import Job, Services
from indexloom_workers.steps.plans import PLANS

_VERSIONS_LISTED = 20
_LISTED = 50
_CHANGES_QUOTED = 3
_SESSIONS = (Kind.OPEN, Kind.CLOSE)
_CHECK = "check"

_Changes = dict[Figure, pb.ChangedFigure]


def proposal_of(services: Services, run: RunRecord, outputs: dict[str, bytes]) -> pb.Proposal:
    """A held session is shown as approval would publish it: a restatement may have moved it."""
    if run.state == State.HELD and run.kind in _SESSIONS:
        try:
            return _rehearsed(services, run, outputs, run.input_version)
        except IndexloomError:
            pass  # It then shows what it found when it was held.
    return _stored(run, outputs)


def second_look(services: Services, run: RunRecord) -> pb.PreviewApprovalResponse:
    if run.state != State.HELD:
        return pb.PreviewApprovalResponse()
    latest = services.resources.reference.version()
    look = pb.PreviewApprovalResponse(latest_version=latest)
    is_newer, found, whole = latest > run.input_version, _Changes(), pb.Proposal()
    if is_newer:
        _add_versions(services, look, run.input_version)
    can_differ = is_newer or run.kind in (*_SESSIONS, Kind.RESTATEMENT)
    if not PLANS[Kind(run.kind)].rehearsal or not can_differ:
        return look
    for batch in range(run.batches):
        with services.resources.database.read() as session:
            outputs = store.outputs(session, run, batch)
        found |= _changes_in_batch(services, run, outputs, look, whole)
    listed = sorted(found, key=lambda figure: not figure.is_level)[:_LISTED]
    look.changes.extend(found[figure] for figure in listed)
    look.change_count, look.compared = len(found), is_newer or look.rules_corrected
    if is_newer:
        _add_rows(services, run, look, whole)
    return look


def obstacle(services: Services, run: RunRecord) -> str:
    """Why a held run would fail if it were approved now, for the kinds that can be overtaken."""
    recheck = PLANS[Kind(run.kind)].recheck
    if run.state != State.HELD or recheck is None:
        return ""
    order = pb.RunOrder.FromString(run.order)
    for batch in range(run.batches):
        with services.resources.database.read() as session:
            outputs = store.outputs(session, run, batch)
        try:
            recheck(Job(services, run.id, order, run.input_version, outputs))
        except UnavailableError:
            raise
        except IndexloomError as error:
            return str(error)
    return ""


def require_word(run: RunRecord, look: pb.PreviewApprovalResponse, despite_version: int) -> str:
    """What the approver overrules, for the run's history. Empty if nothing has changed."""
    if not look.changes:
        return ""
    quoted = [change.description for change in look.changes[:_CHANGES_QUOTED]]
    if rest := look.change_count - len(quoted):
        quoted.append(f"and {rest:,} more")
    causes = ["a corrected rule"] * look.rules_corrected
    causes += [f"input version {look.latest_version}"] * bool(look.newer_versions)
    cause = f"{' or '.join(causes)} changes the figures"
    if all(change.what == _CHECK for change in look.changes):
        cause = "it now fails a check that it was not held for"
    what = f"{cause}: {'; '.join(quoted)}"
    if despite_version != look.latest_version:
        raise PreconditionError(
            f"run {run.id} is out of date, since {what}. To publish the new figures, reject or "
            "cancel it, and retry it. To approve it all the same, give "
            f"--despite-version {look.latest_version}, or tick the box on its page in the console"
        )
    return what


def _changes_in_batch(
    services: Services,
    run: RunRecord,
    outputs: dict[str, bytes],
    look: pb.PreviewApprovalResponse,
    whole: pb.Proposal,
) -> _Changes:
    """Also notes a corrected rule in `look`, and gathers the proposals in `whole`."""
    shown = own = _stored(run, outputs)
    is_outdated = run.kind == Kind.RESTATEMENT and shown.rules_revision != RULES_REVISION
    is_newer = look.latest_version > run.input_version
    if not (is_outdated or is_newer or run.kind in _SESSIONS):
        return {}
    try:
        own = _rehearsed(services, run, outputs, run.input_version)
    except UnavailableError:
        raise
    except IndexloomError:
        pass  # The latest data is then set against what the run showed.
    whole.MergeFrom(own)
    found = dict(changes(figures_of(shown), figures_of(own))) if is_outdated else {}
    look.rules_corrected |= bool(found)
    found |= _new_breaches(shown, own)
    if not is_newer:
        return found
    try:
        newest = _rehearsed(services, run, outputs, look.latest_version)
    except UnavailableError:
        raise
    except IndexloomError as error:
        failure = pb.ChangedFigure(what="failure", description=f"the run would now fail: {error}")
        return found | {Figure("", failure.description, is_level=True): failure}
    whole.MergeFrom(newest)
    return found | dict(changes(figures_of(own), figures_of(newest)))


def _new_breaches(shown: pb.Proposal, now: pb.Proposal) -> _Changes:
    """A close that was held at noon meets the level at the bell only once that has rung."""
    held_for = {
        (each.index, check.rule)
        for each in shown.sessions
        for check in each.checks
        if check.outcome == OUTCOME_FAIL
    }
    # An earlier release kept no sessions in its proposals, so nothing in those counts as new.
    known, found = {each.index for each in shown.sessions}, _Changes()
    for each in (each for each in now.sessions if each.index in known):
        for check in each.checks:
            if check.outcome == OUTCOME_FAIL and (each.index, check.rule) not in held_for:
                said = f"{each.index} now fails {check.rule}: {check.reason}"
                change = pb.ChangedFigure(index=each.index, what=_CHECK, description=said)
                found[Figure(each.index, check.rule)] = change
    return found


def _stored(run: RunRecord, outputs: dict[str, bytes]) -> pb.Proposal:
    step = PLANS[Kind(run.kind)].proposal
    return pb.Proposal.FromString(outputs.get(step.name, b"") if step else b"")


def _rehearsed(
    services: Services, run: RunRecord, outputs: dict[str, bytes], version: int
) -> pb.Proposal:
    outputs, last = dict(outputs), b""
    job = Job(services, run.id, pb.RunOrder.FromString(run.order), version, outputs)
    for step in PLANS[Kind(run.kind)].rehearsal:
        outputs[step.name] = last = step.perform(job).handed_on
    return pb.Proposal.FromString(last)


def _add_versions(services: Services, look: pb.PreviewApprovalResponse, since: int) -> None:
    stub = ReferenceServiceStub(services.resources.channels.get("reference"))
    pages = all_pages(stub.ListInputVersions, ListInputVersionsRequest(page_size=_VERSIONS_LISTED))
    # Versions have no gaps, and one may have been added a moment ago.
    known = (v for page in pages for v in page.input_versions if v.version <= look.latest_version)
    look.newer_versions.extend(islice(known, min(look.latest_version - since, _VERSIONS_LISTED)))


def _add_rows(
    services: Services, run: RunRecord, look: pb.PreviewApprovalResponse, whole: pb.Proposal
) -> None:
    reference, versions = services.resources.reference, (run.input_version, look.latest_version)
    old, new = (reference.rulebook(run.family, version).text for version in versions)
    books = [f"rule book {run.family}: replaced"] * (old != new)
    days = [
        each.day for part in (whole.sessions, whole.reviews, whole.differences) for each in part
    ]
    through = max(map(date.fromisoformat, days), default=date.min)
    changed, most = reference.changes(*versions), _LISTED - len(books)
    rows, count = newer_rows(changed, through, [run.family, *_names(whole)], most)
    if look.changes and not (count or books):
        # A restatement names no members, and a row may act on an index from outside it.
        rows, count = newer_rows(changed, through, None, most)
    look.newer_rows.extend(books + rows)
    look.newer_row_count = len(books) + count


def _names(proposal: pb.Proposal) -> Sequence[str]:
    names = {name for each in proposal.sessions for name in (each.index, *each.members)}
    for review in proposal.reviews:
        names |= {review.index, *(line.symbol for line in review.lines)}
    return sorted(names)
