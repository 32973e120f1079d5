"""An open's events as subscribers hear of it."""

import re

from indexloom.v1.common_pb2 import ComingEvent, SessionRecord

# As `Override.note` writes it. Who entered an override is for the journal alone.
_AUTHOR = re.compile(r"(?<=\boverride) by .*?(?=: )")


def events_of(opened: SessionRecord) -> list[ComingEvent]:
    """The journal repeats an event for each return version. The first to have it describes it."""
    described_by: dict[tuple[str, str], str] = {}
    # Dividends come from the record: under some rule books the journal has them only at the close.
    paid = {(each.symbol, each.event, each.reason) for each in opened.dividends}
    events = [
        ComingEvent(
            day=entry.day,
            symbol=entry.symbol,
            event=entry.event,
            reason=_AUTHOR.sub("", entry.reason, count=1),
        )
        for entry in opened.journal
        if (entry.symbol, entry.event, entry.reason) not in paid
        and described_by.setdefault((entry.symbol, entry.event), entry.index) == entry.index
    ]
    return [*events, *opened.dividends]
