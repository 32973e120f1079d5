"""An open's journal as subscribers hear of it."""

import re
from collections.abc import Iterable

from indexloom.v1.common_pb2 import ComingEvent, JournalEntry

# As `Override.note` writes it. Who entered an override is for the journal alone.
_AUTHOR = re.compile(r"(?<=\boverride) by .*?(?=: )")


def events_of(journal: Iterable[JournalEntry]) -> list[ComingEvent]:
    """The journal repeats an event for each return version. The first to have it describes it."""
    described_by: dict[tuple[str, str], str] = {}
    return [
        ComingEvent(
            day=entry.day,
            symbol=entry.symbol,
            event=entry.event,
            reason=_AUTHOR.sub("", entry.reason, count=1),
        )
        for entry in journal
        if described_by.setdefault((entry.symbol, entry.event), entry.index) == entry.index
    ]
