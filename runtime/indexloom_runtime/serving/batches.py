"""Working through a batch of indexes, so that one's failure does not stop the others."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import grpc

from indexloom.errors import InputError
from indexloom.rpc.status import status_of
from indexloom.v1 import common_pb2 as pb
from indexloom_runtime.batches import MAX_BATCH, failure_of

log = logging.getLogger(__name__)

R = TypeVar("R")
R_co = TypeVar("R_co", covariant=True)


class ResultType(Protocol[R_co]):
    """The constructor of a result message."""

    def __call__(self, *, index: str, failure: pb.Failure) -> R_co: ...


def check_batch(indexes: Sequence[str]) -> None:
    """Refuse a batch that is empty, too long, or names an index twice."""
    if not 0 < len(indexes) <= MAX_BATCH:
        raise InputError(f"a call takes 1 to {MAX_BATCH:,} indexes, not {len(indexes):,}")
    [(commonest, count)] = Counter(indexes).most_common(1)
    if count > 1:
        raise InputError(f"the call names {commonest!r} more than once")


def attempt(result_type: ResultType[R], index: str, work: Callable[[], R]) -> R:
    """The result of `work`, or a result that holds its failure. An outage fails the whole call."""
    try:
        return work()
    except InputError as error:
        return result_type(index=index, failure=failure_of(error))
    except Exception as error:
        if status_of(error) is not grpc.StatusCode.INTERNAL:
            raise
        log.exception("%s failed", index)
        return result_type(index=index, failure=failure_of(error))


def required(text: str, field: str) -> str:
    """A request's text, which must not be blank."""
    if not text.strip():
        raise InputError(f"{field} is required")
    return text.strip()
