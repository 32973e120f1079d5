"""The facts of a function or class that a caller can depend on, wherever it is defined."""

import ast
import dataclasses
import inspect
import re
import textwrap
import typing
from enum import Enum

from pydantic import BaseModel

_PRIVATE = re.compile(r"_(?!_(call|len|getitem|contains|a?iter|a?next|a?enter|a?exit)__)")


def plain(value):
    """A default as JSON. One with fields becomes an object, so that it may gain more."""
    if isinstance(value, Enum):
        return plain(value.value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, BaseModel):
        fields = type(value).model_fields.items()
        return {field.alias or name: plain(getattr(value, name)) for name, field in fields}
    if dataclasses.is_dataclass(value):
        return {each.name: plain(getattr(value, each.name)) for each in dataclasses.fields(value)}
    if isinstance(value, dict):
        return plain(sorted(value.items()))
    if isinstance(value, set | frozenset):
        return plain(sorted(value))
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return "<object>" if " at 0x" in str(value) else str(value)


def leaves(annotation):
    """An annotation and all that is inside it, through unions, containers and `Annotated`."""
    yield annotation
    for inner in typing.get_args(annotation):
        yield from leaves(inner)


def choices(annotation):
    """The words that a flag, a setting or a rule-book key accepts."""
    words = set()
    for leaf in leaves(annotation):
        if typing.get_origin(leaf) is typing.Literal:
            words.update(typing.get_args(leaf))
        elif inspect.isclass(leaf) and issubclass(leaf, Enum):
            words.update(member.value for member in leaf)
    return {"choices": sorted(words)} if words else {}


def describe(name, thing):
    if inspect.isclass(thing):
        yield from _class(name, thing)
    elif callable(thing):
        yield from _function(name, thing)
    else:
        yield name, {"value": plain(thing)}


def members(name, kind):
    """Without what third-party bases give. A field may become a property, or the reverse."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("indexloom")]
    foreign = {each for base in kind.__mro__ if base not in own for each in dir(base)}
    names = {each for base in own for each in (*vars(base), *_fields(base))} - foreign
    for member in names:
        if _PRIVATE.match(member):
            continue
        found = inspect.getattr_static(kind, member, None)
        if isinstance(found, classmethod | staticmethod):
            yield from _function(f"{name}.{member}", getattr(kind, member), on_class=True)
        elif inspect.isfunction(found):
            yield from _function(f"{name}.{member}", found, skip=1)
        else:
            yield f"{name}.{member}", {"kind": "attribute"}


def _class(name, kind):
    facts = {"kind": "class"}
    if issubclass(kind, BaseException):
        facts["bases"] = sorted(base.__name__ for base in kind.__mro__[1:-1])
    yield name, facts
    # A model's keywords are its fields. An error without a constructor takes anything.
    if inspect.isfunction(kind.__init__) and not issubclass(kind, BaseModel):
        yield from _function(f"{name}.__init__", kind.__init__, skip=1)
    yield from members(name, kind)


def _function(name, function, skip=0, **facts):
    parameters = list(inspect.signature(function).parameters.values())[skip:]
    required = []
    for position, parameter in enumerate(parameters):
        label, own = _parameter(position, parameter)
        if "default" not in own and not label.startswith("*"):
            required.append(label)
        yield f"{name}({label})", own
    kind = "coroutine function" if inspect.iscoroutinefunction(function) else "function"
    yield name, {"kind": kind, "required": required, **facts}


def _parameter(position, parameter):
    """A name that no caller can use is left out."""
    facts = {} if parameter.default is parameter.empty else {"default": plain(parameter.default)}
    match parameter.kind:
        case parameter.VAR_POSITIONAL:
            return "*", {"position": position}
        case parameter.VAR_KEYWORD:
            return "**", {}
        case parameter.POSITIONAL_ONLY:
            return f"#{position}", facts
        case parameter.KEYWORD_ONLY:
            return parameter.name, facts
    return parameter.name, facts | {"position": position}


def _fields(kind):
    """Declared ones, and those that methods set on `self`."""
    yield from inspect.get_annotations(kind)
    for method in vars(kind).values():
        # Generated methods, such as a dataclass's, have no source.
        if inspect.isfunction(method) and inspect.unwrap(method).__code__.co_filename[0] != "<":
            for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(method)))):
                match node:
                    case ast.Attribute(ast.Name("self"), attribute, ast.Store()):
                        yield attribute
