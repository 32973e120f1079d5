"""Writes mutating calls to the audit trail."""

import json
import logging
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from indexloom.errors import IndexloomError
from indexloom.rpc.status import status_of
from indexloom_runtime.observability.logs import current_run_id
from indexloom_runtime.resources import Resources
from indexloom_runtime.serving.tokens import Caller

logger = logging.getLogger(__name__)

_MAX_ITEMS = 20
_MAX_TEXT = 2000


class AuditedCall:
    """A call is entered before it runs, so no change goes unrecorded, and again if it fails."""

    def __init__(self, resources: Resources, caller: Caller, method: str) -> None:
        self._resources, self._caller, self._method = resources, caller, method
        self._request = self._reason = ""
        self.accepted = False

    def accept(self, request: Message) -> None:
        if getattr(request, "validate_only", False):
            return
        self._request = json.dumps(_summarise(request))
        self._reason = getattr(request, "reason", "")
        self._write("accepted")
        self.accepted = True

    def fail(self, error: IndexloomError) -> None:
        try:
            self._write(f"{status_of(error).name}: {error}")
        except IndexloomError as trouble:
            logger.error("the call's failure is missing from the audit trail: %s", trouble)

    def _write(self, outcome: str) -> None:
        # Services that change nothing never load the SQL libraries.
        from indexloom_runtime.storage.models import AuditEntry

        entry = AuditEntry(
            at=self._resources.clock.now(),
            caller=self._caller.name,
            verified=self._caller.verified,
            method=self._method,
            request=self._request,
            reason=_storable(self._reason),
            run_id=_storable(current_run_id()),
            outcome=_storable(outcome),
        )
        with self._resources.database.write() as session:
            session.add(entry)


def _storable(text: str) -> str:
    return text[:_MAX_TEXT].replace("\0", "\N{REPLACEMENT CHARACTER}")


def _summarise(message: Message) -> dict[str, Any]:
    """The fields that are set. Bulk data is counted, not copied: its own tables keep it."""
    summary: dict[str, Any] = {}
    for field, value in message.ListFields():
        if not field.is_repeated:
            summary[field.name] = _value(field, value)
        elif len(value) > _MAX_ITEMS:
            summary[field.name] = f"({len(value)} items)"
        elif field.message_type and field.message_type.GetOptions().map_entry:
            values = field.message_type.fields_by_name["value"]
            summary[field.name] = {str(key): _value(values, value[key]) for key in sorted(value)}
        else:
            summary[field.name] = [_value(field, item) for item in value]
    return summary


def _value(field: FieldDescriptor, value: Any) -> Any:
    if isinstance(value, Message):
        return _summarise(value)
    if isinstance(value, bytes):
        return f"({len(value)} bytes)"
    if isinstance(value, str) and len(value) > _MAX_TEXT:
        return f"({len(value)} characters)"
    if field.enum_type and value in field.enum_type.values_by_number:
        return field.enum_type.values_by_number[value].name
    return value
