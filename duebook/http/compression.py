"""Starlette's gzip, brought in only once an answer proves large: most are small, and skip its work.

This is the one use of Starlette's internals: `GZipResponder` is not documented.
"""

import re

from starlette.datastructures import Headers
from starlette.middleware.gzip import DEFAULT_EXCLUDED_CONTENT_TYPES, GZipResponder
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MIN_BYTES = 1024
# JSON is so repetitive that the fastest level gets most of the gain.
_LEVEL = 1
_ACCEPTED = re.compile(r"\bgzip\b(?!\s*;\s*q=0(?![.0]*[1-9]))", re.IGNORECASE)
_COMPRESSED_ALREADY = (
    *DEFAULT_EXCLUDED_CONTENT_TYPES,
    "application/pdf",
    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
)


class Compression:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        start: Message | None = None
        forward = send

        async def send_once_sized(message: Message) -> None:
            nonlocal start, forward
            if message["type"] == "http.response.start":
                start = message
                return
            if start is not None:
                if message.get("more_body") or len(message.get("body", b"")) >= MIN_BYTES:
                    forward = self._compressing(scope, send)
                await forward(start)
                start = None
            await forward(message)

        return await self.app(scope, receive, send_once_sized)

    def _compressing(self, scope: Scope, send: Send) -> Send:
        if not _ACCEPTED.search(Headers(scope=scope).get("accept-encoding", "")):
            return send
        gzip = GZipResponder(self.app, MIN_BYTES, _LEVEL, exclude_content_types=_COMPRESSED_ALREADY)
        gzip.send = send
        return gzip.send_with_compression
