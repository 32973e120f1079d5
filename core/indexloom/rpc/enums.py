"""Protobuf enums as the words of commands, files and pages: `live` for LEVEL_STATUS_LIVE."""

from collections.abc import Mapping
from functools import cache
from typing import Any, Protocol

from google.protobuf.descriptor import EnumDescriptor

from indexloom.errors import InputError


class Enum(Protocol):
    """A generated enum, such as `LevelStatus`."""

    DESCRIPTOR: EnumDescriptor


def word(enum: Enum, number: int) -> str:
    return word_in(enum.DESCRIPTOR, number)


def word_in(descriptor: EnumDescriptor, number: int) -> str:
    """A value that a later release has added is `unknown`."""
    return _words(descriptor).get(number, "unknown")


def numbers_of(enum: Enum) -> dict[str, Any]:
    """Each value that can be asked for, by its word."""
    return {text: number for number, text in _words(enum.DESCRIPTOR).items() if number}


def number_of(enum: Enum, text: str) -> Any:
    if text not in (numbers := numbers_of(enum)):
        raise InputError(f"{text!r} is not one of {', '.join(numbers)}")
    return numbers[text]


@cache
def _words(descriptor: EnumDescriptor) -> Mapping[int, str]:
    prefix = descriptor.values[0].name.removesuffix("UNSPECIFIED")
    return {value.number: value.name.removeprefix(prefix).lower() for value in descriptor.values}
