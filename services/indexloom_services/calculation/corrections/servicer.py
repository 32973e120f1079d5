"""CorrectionService: restatements and overrides."""

from collections.abc import Sequence
from functools import partial

from indexloom.rpc.paging import Page
from indexloom.v1 import correction_pb2 as pb
from indexloom.v1.correction_pb2_grpc import CorrectionServiceServicer
from indexloom_runtime import codecs
from indexloom_runtime.reference.subjects import fixed_version
from indexloom_runtime.serving.batches import required
from indexloom_runtime.serving.calls import current_call
from indexloom_runtime.serving.server import Context
from indexloom_services.calculation.corrections import overrides
from indexloom_services.calculation.corrections.restatement import RestatementOrder, restate_index
from indexloom_services.calculation.record.desk import Desk


class CorrectionServicer(CorrectionServiceServicer):
    def __init__(self, desk: Desk) -> None:
        self._desk = desk

    def PreviewRestatement(
        self, request: pb.PreviewRestatementRequest, context: Context
    ) -> pb.PreviewRestatementResponse:
        order = self._order(request, reason="")
        results = self._restate(order, request.indexes, store=False)
        return pb.PreviewRestatementResponse(results=results, input_version=order.input_version)

    def RestateIndexes(
        self, request: pb.RestateIndexesRequest, context: Context
    ) -> pb.RestateIndexesResponse:
        order = self._order(request, required(request.reason, "reason"))
        results = self._restate(order, request.indexes, store=not request.validate_only)
        return pb.RestateIndexesResponse(results=results)

    def AddOverride(
        self, request: pb.AddOverrideRequest, context: Context
    ) -> pb.AddOverrideResponse:
        caller = current_call().caller
        if caller.verified or not request.override.author:
            request.override.author = caller.name
        return overrides.add_override(self._desk, request)

    def WithdrawOverride(
        self, request: pb.WithdrawOverrideRequest, context: Context
    ) -> pb.WithdrawOverrideResponse:
        return overrides.withdraw_override(self._desk, request, current_call().caller.name)

    def ListOverrides(
        self, request: pb.ListOverridesRequest, context: Context
    ) -> pb.ListOverridesResponse:
        found, token = Page.of(request).slice(overrides.list_overrides(self._desk, request.index))
        return pb.ListOverridesResponse(overrides=found, next_page_token=token)

    def _order(
        self, request: pb.PreviewRestatementRequest | pb.RestateIndexesRequest, reason: str
    ) -> RestatementOrder:
        version = fixed_version(self._desk.cache, request.input_version)
        return RestatementOrder(
            version, codecs.optional_date(request.first_day, "first_day"), reason
        )

    def _restate(
        self, order: RestatementOrder, symbols: Sequence[str], store: bool
    ) -> list[pb.RestatementResult]:
        work = partial(restate_index, self._desk, order)
        return self._desk.one_by_one(pb.RestatementResult, symbols, work, store=store)
