"""What every request passes through, outermost first. All of it is plain ASGI."""

from collections.abc import Iterator

from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware

from duebook.http.compression import Compression
from duebook.http.errors import JsonErrors
from duebook.http.observe import Observe
from duebook.settings import Settings


def middleware(settings: Settings) -> Iterator[Middleware]:
    yield Middleware(Observe, access_log=settings.access_log)
    if settings.traces_endpoint:
        from duebook.http.traces import Traces

        yield Middleware(Traces, endpoint=settings.traces_endpoint)
    if settings.cors_origins:
        # No credentials are allowed: a token travels in a header, never in a cookie.
        yield Middleware(
            CORSMiddleware,
            allow_origins=frozenset(settings.cors_origins),
            allow_methods=("GET", "POST", "PUT", "DELETE"),
            allow_headers=("*",),
            expose_headers=("Content-Disposition", "Retry-After", "X-Request-Id"),
            max_age=3600,
        )
    if settings.compression:
        yield Middleware(Compression)
    yield Middleware(JsonErrors)
