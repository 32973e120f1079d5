"""OpenTelemetry traces. Until an endpoint is configured they do nothing and import nothing."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

from indexloom.errors import InputError

if TYPE_CHECKING:
    from opentelemetry.trace import Tracer

_tracer: "Tracer | None" = None


def configure_traces(endpoint: str, process: str) -> None:
    global _tracer
    try:
        from opentelemetry.exporter.otlp.proto.grpc.trace_exporter import OTLPSpanExporter
        from opentelemetry.sdk.resources import Resource
        from opentelemetry.sdk.trace import TracerProvider
        from opentelemetry.sdk.trace.export import BatchSpanProcessor
    except ImportError:
        raise InputError(
            "INDEXLOOM_OTLP_ENDPOINT needs OpenTelemetry: pip install 'indexloom[tracing]'"
        ) from None
    provider = TracerProvider(resource=Resource.create({"service.name": f"indexloom-{process}"}))
    provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter(endpoint)))
    _tracer = provider.get_tracer("indexloom")


@contextmanager
def span(name: str, parent: Mapping[str, str] | None = None, **attributes: str) -> Iterator[None]:
    """Time a piece of work, as a child of `parent` (a `trace_carrier`) or of the span around it."""
    if _tracer is None:
        yield
        return
    from opentelemetry.propagate import extract

    context = extract(parent) if parent else None
    with _tracer.start_as_current_span(name, context, attributes=attributes):
        yield


def trace_carrier() -> dict[str, str]:
    """The current span as W3C headers, for another process to continue the trace."""
    carrier: dict[str, str] = {}
    if _tracer is not None:
        from opentelemetry.propagate import inject

        inject(carrier)
    return carrier


def trace_id() -> str:
    header = trace_carrier().get("traceparent")
    return header.split("-")[1] if header else ""
