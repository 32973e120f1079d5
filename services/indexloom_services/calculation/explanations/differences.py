"""How a stored record differs from the same step done again."""

from collections.abc import Sequence
from math import isclose, isnan

from google.protobuf.message import Message

from indexloom.v1 import common_pb2 as pb
from indexloom_services.calculation.record.entries import Record, same

_ROUNDING = 1e-12


def difference(stored: Record, recomputed: Record) -> str:
    """Empty if they agree bit for bit."""
    was, now = _result(stored), _result(recomputed)
    if same(was, now):
        return ""
    if not (isinstance(was, pb.IndexState) and isinstance(now, pb.IndexState)):
        return "the stored pro-forma is not the one that the rules give"
    for before, after in zip(was.versions, now.versions, strict=False):
        for name in ("level", "divisor"):
            if (old := getattr(before, name)) != (new := getattr(after, name)):
                return f"the {name} of {before.symbol} is stored as {old!r} but comes to {new!r}"
    if not same(was.holdings, now.holdings):
        return "the stored holdings are not those that the rules give"
    return "the stored state is not the one that the rules give"


def is_equivalent(stored: Record, recomputed: Record) -> bool:
    """Whether they agree but for rounding and wording, which any new code may change."""
    return _agree(_result(stored), _result(recomputed))


def _result(record: Record) -> pb.ProForma | pb.IndexState:
    return record.pro_forma if isinstance(record, pb.ReviewRecord) else record.state


def _agree(first: object, second: object) -> bool:
    if isinstance(first, Message):
        names = (field.name for field in first.DESCRIPTOR.fields if field.name != "reason")
        return all(_agree(getattr(first, name), getattr(second, name)) for name in names)
    if isinstance(first, float) and isinstance(second, float):
        return isclose(first, second, rel_tol=_ROUNDING) or (isnan(first) and isnan(second))
    if isinstance(first, Sequence) and isinstance(second, Sequence) and not isinstance(first, str):
        return len(first) == len(second) and all(map(_agree, first, second))
    return first == second
