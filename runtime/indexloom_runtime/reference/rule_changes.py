"""Changes of rules as messages."""

from collections.abc import Iterable

from indexloom.rulebook.changes import RuleChange
from indexloom.v1 import life_event_pb2 as pb


def encode_changes(family: str, changes: Iterable[RuleChange]) -> list[pb.RuleChange]:
    return [
        pb.RuleChange(
            family=family,
            indexes=change.indexes,
            rule=change.rule,
            before=change.before,
            after=change.after,
            first_day=str(change.first_day or ""),
            last_day=str(change.last_day or ""),
        )
        for change in changes
    ]
