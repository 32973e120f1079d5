"""ExplanationService: an auditor's questions."""

from indexloom.rpc.paging import Page
from indexloom.symbols import normalise_symbol
from indexloom.v1 import explanation_pb2 as pb
from indexloom.v1.explanation_pb2_grpc import ExplanationServiceServicer
from indexloom_runtime import codecs
from indexloom_runtime.serving.batches import check_batch, required
from indexloom_runtime.serving.server import Context
from indexloom_services.calculation.explanations.level import explain_level
from indexloom_services.calculation.explanations.security import explain_security
from indexloom_services.calculation.explanations.verification import verify_records
from indexloom_services.calculation.record.desk import Desk


class ExplanationServicer(ExplanationServiceServicer):
    def __init__(self, desk: Desk) -> None:
        self._desk = desk

    def ExplainLevel(
        self, request: pb.ExplainLevelRequest, context: Context
    ) -> pb.ExplainLevelResponse:
        return explain_level(self._desk, request.index, codecs.optional_date(request.day, "day"))

    def ExplainSecurity(
        self, request: pb.ExplainSecurityRequest, context: Context
    ) -> pb.ExplainSecurityResponse:
        symbol = normalise_symbol(required(request.symbol, "symbol"))
        day = codecs.optional_date(request.day, "day")
        return explain_security(self._desk, request.index, symbol, day)

    def VerifyRecords(
        self, request: pb.VerifyRecordsRequest, context: Context
    ) -> pb.VerifyRecordsResponse:
        check_batch(request.indexes)
        first, last = codecs.date_range(request.first_day, request.last_day)
        return verify_records(self._desk, request.indexes, first, last, Page.of(request))
