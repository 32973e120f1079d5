"""How the failure of one index travels in a batch whose other indexes succeed."""

from indexloom.errors import IndexloomError, InputError, NotFoundError, PreconditionError
from indexloom.v1 import common_pb2 as pb

MAX_BATCH = 1_000

# Subclasses come before their parents.
_ERRORS: dict[pb.FailureCode.ValueType, type[IndexloomError]] = {
    pb.FAILURE_CODE_NOT_FOUND: NotFoundError,
    pb.FAILURE_CODE_FAILED_PRECONDITION: PreconditionError,
    pb.FAILURE_CODE_INVALID_ARGUMENT: InputError,
}


def failure_of(error: Exception) -> pb.Failure:
    """The failure that reports an error. A defect's details stay in the log."""
    for code, kind in _ERRORS.items():
        if isinstance(error, kind):
            return pb.Failure(code=code, message=str(error))
    message = f"internal error ({type(error).__name__}); see the service's log"
    return pb.Failure(code=pb.FAILURE_CODE_INTERNAL, message=message)


def error_of(failure: pb.Failure) -> IndexloomError:
    """The error that a failure reports."""
    return _ERRORS.get(failure.code, IndexloomError)(failure.message)
