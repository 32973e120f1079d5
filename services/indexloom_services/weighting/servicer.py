"""WeightingService: translates, calls the engine, translates back."""

from functools import partial

from indexloom import engine
from indexloom.engine.results import Selection
from indexloom.v1 import weighting_pb2 as pb
from indexloom.v1.weighting_pb2_grpc import WeightingServiceServicer
from indexloom_runtime import codecs
from indexloom_runtime.reference.cache import ReferenceCache
from indexloom_runtime.reference.subjects import Subject, fixed_version
from indexloom_runtime.serving.batches import attempt, check_batch
from indexloom_runtime.serving.server import Context


class WeightingServicer(WeightingServiceServicer):
    def __init__(self, cache: ReferenceCache) -> None:
        self._cache = cache

    def WeighMembers(
        self, request: pb.WeighMembersRequest, context: Context
    ) -> pb.WeighMembersResponse:
        check_batch([order.selection.index for order in request.orders])
        version = fixed_version(self._cache, request.input_version)
        weigh = partial(self._weigh, version)
        return pb.WeighMembersResponse(
            results=(
                attempt(pb.WeightingResult, order.selection.index, partial(weigh, order))
                for order in request.orders
            )
        )

    def _weigh(self, version: int, order: pb.WeightingOrder) -> pb.WeightingResult:
        subject = Subject.load(self._cache, order.selection.index, order.edition, version)
        selection = codecs.decode(Selection, order.selection)
        constituents = codecs.decode_constituents(order.constituents)
        market = subject.review_market(selection.dates)
        proforma = engine.weigh(subject.index, market, selection, constituents)
        return pb.WeightingResult(index=selection.index, pro_forma=codecs.encode(proforma))
