"""Messages into the client's values, and the caller's arguments into the fields of requests."""

from collections.abc import Callable, Iterable
from dataclasses import fields
from datetime import UTC, date, datetime
from functools import cache, partial
from typing import Any, TypeVar, cast, get_args, get_origin, get_type_hints

from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp

from indexloom.errors import InputError
from indexloom.rpc.enums import word_in
from indexloom.rpc.times import timestamp

T = TypeVar("T")
Reader = Callable[[Any], Any]
Day = date | str | None
Names = str | Iterable[str]


def read(kind: type[T], message: Message) -> T:
    """The value whose fields are the message's fields of the same names."""
    value: T = _message_reader(cast(Any, kind), message.DESCRIPTOR)(message)
    return value


def names(given: Names) -> list[str]:
    """One name alone is not taken for a list of its letters."""
    return [given] if isinstance(given, str) else list(given)


def day_text(day: Day) -> str:
    return str(day.date() if isinstance(day, datetime) else day or "")


def instant(moment: datetime | None) -> Timestamp | None:
    if moment is not None and moment.utcoffset() is None:
        raise InputError(f"the time {moment} needs a time zone")
    return timestamp(moment)


@cache
def _message_reader(kind: type, descriptor: Descriptor) -> Reader:
    hints, sent = get_type_hints(kind), descriptor.fields_by_name
    names = [field.name for field in fields(kind) if field.name in sent]
    parts = [(name, _field_reader(hints[name], sent[name])) for name in names]
    return lambda message: kind(**{name: part(message) for name, part in parts})


def _field_reader(hint: Any, field: FieldDescriptor) -> Reader:
    name = field.name
    if get_origin(hint) is tuple:
        item = _value_reader(get_args(hint)[0], field)
        return lambda message: tuple(map(item, getattr(message, name)))
    if type(None) in get_args(hint):
        given = _value_reader(get_args(hint)[0], field)
        return lambda message: given(getattr(message, name)) if message.HasField(name) else None
    value = _value_reader(hint, field)
    return lambda message: value(getattr(message, name))


def _value_reader(kind: Any, field: FieldDescriptor) -> Reader:
    if field.enum_type is not None:
        return partial(word_in, field.enum_type)
    if kind is datetime:
        return lambda stamp: stamp.ToDatetime(UTC)
    if kind is date:
        return date.fromisoformat
    return _message_reader(kind, field.message_type) if field.message_type else cast(Reader, kind)
