"""Gives each request an id, counts it, and logs it.

A path or a query string can hold a secret, so a request is only ever named by its route's template.
"""

import logging
import os
import re
from time import perf_counter

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from duebook.http import metrics
from gateways.shared.log_context import NOTES

log = logging.getLogger("duebook.access")

_REQUEST_ID = re.compile(rb"[\w.:=-]{1,64}")
_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"})
# The status that proxies record for a request that was never answered.
ABANDONED = 499


def route_of(scope: Scope) -> str:
    return getattr(scope.get("route"), "path_format", "unmatched")


def method_of(scope: Scope) -> str:
    return scope["method"] if scope["method"] in _METHODS else "OTHER"


def _request_id(scope: Scope) -> bytes:
    """A proxy's id is kept, so that its log and ours can be joined."""
    for name, value in scope["headers"]:
        if name == b"x-request-id" and _REQUEST_ID.fullmatch(value):
            return bytes(value)
    return os.urandom(16).hex().encode()


class Observe:
    def __init__(self, app: ASGIApp, *, access_log: bool) -> None:
        self.app = app
        self.access_log = access_log

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self.app(scope, receive, send)
        request_id = _request_id(scope)
        status = ABANDONED

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), (b"x-request-id", request_id)]
            await send(message)

        outer = NOTES.set({"requestId": request_id.decode()})
        started = perf_counter()
        try:
            await self.app(scope, receive, send_with_id)
        finally:
            if scope["type"] == "http":
                self._record(scope, status, perf_counter() - started)
            NOTES.reset(outer)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        method, route = method_of(scope), route_of(scope)
        metrics.count_request(method, route, status, seconds)
        if self.access_log:
            fields = {
                "method": method,
                "route": route,
                "status": status,
                "durationMs": round(seconds * 1000, 1),
                "client": (scope.get("client") or (None,))[0],
            }
            log.info("request", extra={"fields": fields})
