"""Instants to protobuf timestamps and back."""

from datetime import UTC, datetime

from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp

from indexloom.errors import InputError


def timestamp(time: datetime | None) -> Timestamp | None:
    if time is None:
        return None
    message = Timestamp()
    message.FromDatetime(time)
    return message


def optional_time(message: Message, field: str) -> datetime | None:
    """The instant in a message's timestamp field, in UTC, or None if it is not set."""
    if not message.HasField(field):
        return None
    stamp: Timestamp = getattr(message, field)
    try:
        return stamp.ToDatetime(UTC)
    except (ValueError, OverflowError):
        raise InputError(f"{field} is not a time between the years 1 and 9999") from None
