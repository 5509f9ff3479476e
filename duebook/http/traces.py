"""An OpenTelemetry span for each request. This module needs the `traces` extra.

Starlette's own middleware would export raw paths and query strings, which can hold secrets.
"""

import os
from importlib.metadata import version

from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.trace import SpanKind, StatusCode, format_trace_id
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from duebook.http.observe import method_of, route_of
from duebook.logs import redact
from gateways.shared.log_context import NOTES, add_log_fields

# The notes that a span carries, with its names for them.
_ATTRIBUTES = {
    "requestId": "duebook.request_id",
    "tenant": "duebook.tenant",
    "operation": "graphql.operation.name",
    "errorCode": "duebook.error_code",
}
_PROPAGATOR = TraceContextTextMapPropagator()


class Traces:
    def __init__(self, app: ASGIApp, *, endpoint: str) -> None:
        self.app = app
        service = {
            "service.name": os.environ.get("OTEL_SERVICE_NAME", "duebook"),
            "service.version": version("duebook"),
        }
        self.provider = TracerProvider(resource=Resource.create(service), shutdown_on_exit=False)
        self.provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter(endpoint)))
        self.tracer = self.provider.get_tracer("duebook")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            await self._trace(scope, receive, send)
            return

        async def flush_before_stopping(message: Message) -> None:
            if message["type"] == "lifespan.shutdown.complete":
                self.provider.shutdown()
            await send(message)

        await self.app(scope, receive, flush_before_stopping)

    async def _trace(self, scope: Scope, receive: Receive, send: Send) -> None:
        method = method_of(scope)
        with self.tracer.start_as_current_span(
            method,
            _PROPAGATOR.extract(Headers(scope=scope)),
            SpanKind.SERVER,
            # An exception's text goes only to the log, which removes secrets from it.
            record_exception=False,
            set_status_on_exception=False,
        ) as span:

            async def send_and_record(message: Message) -> None:
                if message["type"] == "http.response.start":
                    span.set_attribute("http.response.status_code", message["status"])
                await send(message)

            add_log_fields(traceId=format_trace_id(span.get_span_context().trace_id))
            try:
                await self.app(scope, receive, send_and_record)
            finally:
                route, notes = route_of(scope), NOTES.get() or {}
                span.update_name(f"{method} {route}")
                span.set_attributes({"http.request.method": method, "http.route": route})
                for name in notes.keys() & _ATTRIBUTES.keys():
                    span.set_attribute(_ATTRIBUTES[name], redact(notes[name]))
                # GraphQL reports the server's own failures with status 200.
                if notes.get("errorCode") in ("INTERNAL_ERROR", "UNAVAILABLE", "TIMEOUT"):
                    span.set_status(StatusCode.ERROR)
