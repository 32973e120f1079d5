"""EligibilityService: translates, calls the engine, translates back."""

from functools import partial

from indexloom import engine
from indexloom.engine.results import ReviewDates
from indexloom.engine.state import IndexState
from indexloom.errors import InputError
from indexloom.v1 import eligibility_pb2 as pb
from indexloom.v1.eligibility_pb2_grpc import EligibilityServiceServicer
from indexloom_runtime import codecs
from indexloom_runtime.reference.cache import ReferenceCache
from indexloom_runtime.reference.subjects import Subject, fixed_version
from indexloom_runtime.serving.batches import attempt, check_batch
from indexloom_runtime.serving.server import Context


class EligibilityServicer(EligibilityServiceServicer):
    def __init__(self, cache: ReferenceCache) -> None:
        self._cache = cache

    def SelectMembers(
        self, request: pb.SelectMembersRequest, context: Context
    ) -> pb.SelectMembersResponse:
        check_batch([order.index for order in request.orders])
        version = fixed_version(self._cache, request.input_version)
        return pb.SelectMembersResponse(
            results=(
                attempt(pb.SelectionResult, order.index, partial(self._select, order, version))
                for order in request.orders
            )
        )

    def _select(self, order: pb.SelectionOrder, version: int) -> pb.SelectionResult:
        subject = Subject.load(self._cache, order.index, order.edition, version)
        dates = codecs.decode(ReviewDates, order.dates)
        state = codecs.decode(IndexState, order.state) if order.HasField("state") else None
        if state is not None and state.index != order.index:
            raise InputError(f"the state is that of {state.index!r}, not of {order.index}")
        constituents = codecs.decode_constituents(order.constituents)
        market = subject.review_market(dates)
        selection = engine.select(subject.index, market, dates, state, constituents)
        return pb.SelectionResult(index=order.index, selection=codecs.encode(selection))
