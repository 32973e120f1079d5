"""Advance notice of corporate actions, dividends and removals, and their confirmation."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date, timedelta

from indexloom.errors import InputError
from indexloom.v1 import dissemination_pb2 as pb
from indexloom.v1.calculation_pb2 import OpenPreview
from indexloom.v1.common_pb2 import ComingEvent
from indexloom_runtime.codecs import parse_date
from indexloom_runtime.events import events_of
from indexloom_services.dissemination.models import AnnouncementRow
from indexloom_services.dissemination.publishing.issue import Issue
from indexloom_services.dissemination.publishing.steps import Step
from indexloom_services.dissemination.record import announcement_of

_EVENTS_IN_A_HEADLINE = 3


def give_notice(
    issue: Issue, previews: Sequence[OpenPreview], day: date, through: date, input_version: int
) -> None:
    """Make the notices for the opens after `day`, up to `through`, say what the previews say."""
    kind, first = pb.ANNOUNCEMENT_KIND_ADVANCE_NOTICE, day + timedelta(days=1)
    indexes = {preview.index: issue.listing.index(preview.index) for preview in previews}
    if len(indexes) < len(previews):
        raise InputError("the call has two previews of one index")
    standing = issue.announced(kind, indexes, first.isoformat(), through.isoformat())
    expected: dict[tuple[str, str], list[ComingEvent]] = defaultdict(list)
    for preview in previews:
        for event in preview.events:
            if not first <= parse_date(event.day, "an event's day") <= through:
                raise InputError(f"an event on {event.day} is outside {first} to {through}")
            expected[preview.index, event.day].append(event)
    for symbol, effective in sorted(expected.keys() | standing.keys()):
        before = standing.get((symbol, effective))
        if before is None or (day, input_version) >= (before.day, before.input_version):
            events = expected[symbol, effective]
            notice = pb.Announcement(kind=kind, day=str(day), effective=effective, events=events)
            _announce_if_news(issue, notice, indexes[symbol], input_version, before)


def confirm_events(issue: Issue, opens: Sequence[Step]) -> None:
    """The opens are in order of date."""
    if not opens:
        return
    kind, indexes = pb.ANNOUNCEMENT_KIND_CONFIRMATION, {step.index.symbol for step in opens}
    standing = issue.announced(kind, indexes, str(opens[0].day), str(opens[-1].day))
    for step in opens:
        day, events = str(step.day), events_of(step.record)
        notice = pb.Announcement(kind=kind, day=day, effective=day, events=events)
        before = standing.get((step.index.symbol, day))
        _announce_if_news(issue, notice, step.index, step.input_version, before)


def _announce_if_news(
    issue: Issue,
    notice: pb.Announcement,
    index: pb.PublishedIndex,
    input_version: int,
    before: AnnouncementRow | None,
) -> None:
    if list(notice.events) != (list(announcement_of(before).events) if before else []):
        notice.withdrawn = not notice.events
        notice.headline = _headline(index.symbol, notice, is_revised=before is not None)
        issue.announce(notice, index, input_version, notice.effective, before)


def _headline(symbol: str, notice: pb.Announcement, is_revised: bool) -> str:
    names = [f"{event.symbol} {event.event}".strip().replace("_", " ") for event in notice.events]
    events = ", ".join(names[:_EVENTS_IN_A_HEADLINE]) or "nothing after all"
    if len(names) > _EVENTS_IN_A_HEADLINE:
        events += f" and {len(names) - _EVENTS_IN_A_HEADLINE} more"
    verb = "applied" if notice.kind == pb.ANNOUNCEMENT_KIND_CONFIRMATION else "will apply"
    revised = " (revised)" if is_revised else ""
    return f"{symbol} {verb} at the open of {notice.effective}: {events}{revised}"
