"""AuditTrailService: reads what every service's mutating calls wrote."""

from sqlmodel import col, select

from indexloom.rpc.paging import Page
from indexloom.rpc.times import optional_time, timestamp
from indexloom.v1 import audit_trail_pb2 as pb
from indexloom.v1.audit_trail_pb2_grpc import AuditTrailServiceServicer
from indexloom_runtime.serving.server import Context
from indexloom_runtime.storage.database import Database
from indexloom_runtime.storage.models import AuditEntry


class AuditTrailServicer(AuditTrailServiceServicer):
    def __init__(self, database: Database) -> None:
        self._database = database

    def ListAuditEntries(
        self, request: pb.ListAuditEntriesRequest, context: Context
    ) -> pb.ListAuditEntriesResponse:
        page = Page.of(request)
        query = select(AuditEntry).order_by(col(AuditEntry.id).desc()).limit(page.limit)
        # The token is the last id seen: new entries at the head would shift an offset.
        if page.offset:
            query = query.where(col(AuditEntry.id) < page.offset)
        if request.caller:
            query = query.where(AuditEntry.caller == request.caller)
        if request.method:
            query = query.where(col(AuditEntry.method).icontains(request.method, autoescape=True))
        if request.run_id:
            query = query.where(AuditEntry.run_id == request.run_id)
        if start := optional_time(request, "start_time"):
            query = query.where(AuditEntry.at >= start)
        if end := optional_time(request, "end_time"):
            query = query.where(AuditEntry.at < end)
        with self._database.read() as session:
            found, more = page.cut(session.exec(query).all())
        entries = [
            pb.AuditEntry(time=timestamp(entry.at), **entry.model_dump(exclude={"at"}))
            for entry in found
        ]
        return pb.ListAuditEntriesResponse(
            entries=entries, next_page_token=str(entries[-1].id) if more else ""
        )
