"""The notice that official numbers have new versions."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from indexloom.v1 import dissemination_pb2 as pb
from indexloom_services.dissemination.publishing.issue import Issue, counted
from indexloom_services.dissemination.publishing.steps import Step
from indexloom_services.dissemination.record import announcement_of


@dataclass(frozen=True)
class Change:
    """A step that replaced an official one, and the closes whose level it changed."""

    kind: pb.AnnouncementKind.ValueType
    step: Step
    reason: str
    closes: list[pb.RestatedClose]


def announce_changes(issue: Issue, changes: Sequence[Change]) -> None:
    """One notice for each index. Changes made from the same inputs share a notice."""
    grouped = defaultdict(list)
    for change in changes:
        grouped[change.kind, change.step.index.symbol].append(change)
    for (kind, symbol), group in grouped.items():
        input_version = max(change.step.input_version for change in group)
        subject = str(input_version)
        before = issue.announced(kind, [symbol], subject, subject).get((symbol, subject))
        days = [change.step.day for change in group]
        closes = [close for change in group for close in change.closes]
        if before:
            days += [before.effective, before.day]
            closes[:0] = announcement_of(before).restated
        notice = pb.Announcement(
            kind=kind,
            effective=min(days).isoformat(),
            day=max(days).isoformat(),
            reason=group[-1].reason,
            restated=closes,
            rules_replaced=any(change.step.record.provenance.rules_replaced for change in group)
            or bool(before and announcement_of(before).rules_replaced),
        )
        notice.headline = _headline(symbol, notice)
        issue.announce(notice, group[0].step.index, input_version, subject, before)


def _headline(symbol: str, notice: pb.Announcement) -> str:
    verb = "restated" if notice.kind == pb.ANNOUNCEMENT_KIND_RESTATEMENT else "corrected"
    one_day = notice.effective == notice.day
    days = f"for {notice.day}" if one_day else f"from {notice.effective} to {notice.day}"
    if notice.rules_replaced:
        days += ", because its rules were replaced"
    if not notice.restated:
        return f"{symbol} is {verb} {days}: no closing level changes"
    largest = max(abs(close.level_after - close.level_before) for close in notice.restated)
    changed = counted(len(notice.restated), "closing level")
    return f"{symbol} is {verb} {days}: {changed} changed, by up to {largest:.4f} points"
