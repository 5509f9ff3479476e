"""Downloading extracts."""

from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing

from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from auth.permissions import Permission
from billing.core.session import CallerContext
from billing.extracts.series import X
from gateways.exports import ledger_csv
from gateways.printing import extracts as print_extracts
from gateways.shared import csv_writer
from gateways.shared.files import attachment_headers, row_named
from gateways.shared.http import bad_request, session_of
from models.extracts import LedgerExtract, PrintExtract


class _Download(StreamingResponse):
    def __init__(
        self, first: bytes, rest: AsyncGenerator[bytes, None], name: str, media_type: str
    ) -> None:
        async def chunks() -> AsyncIterator[bytes]:
            yield first
            async for chunk in rest:
                yield chunk

        super().__init__(chunks(), headers=attachment_headers(name), media_type=media_type)
        self._rest = rest

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async with aclosing(self._rest):  # Also when the reader goes away.
            await super().__call__(scope, receive, send)


async def _stream(chunks: AsyncGenerator[bytes, None], name: str, media_type: str) -> Response:
    # The first chunk is made before the status is sent, so that most failures get their error.
    return _Download(await anext(chunks), chunks, name, media_type)


async def _extract(request: Request, model: type[X]) -> tuple[CallerContext, X]:
    session = await session_of(request)
    session.caller.require(Permission.EXTRACT_READ)
    what = model.table.replace("_", " ")
    return session, await row_named(session, model, request.path_params["id"], what)


async def _print(request: Request) -> Response:
    session, extract = await _extract(request, PrintExtract)
    chunks = print_extracts.write(session, request.app.state.render_queue, extract)
    if request.method == "HEAD":  # Its reader gets no file, so it must not count as a download.
        chunks = _nothing()
    return await _stream(chunks, print_extracts.file_name(extract), "application/zip")


async def _nothing() -> AsyncGenerator[bytes, None]:
    yield b""


async def _ledger(request: Request) -> Response:
    session, extract = await _extract(request, LedgerExtract)
    format = request.query_params.get("format", "detailed").lower()
    if format not in ("detailed", "summary"):
        raise bad_request("format must be 'detailed' or 'summary'.")
    summary = format == "summary"
    name = ledger_csv.file_name(extract, summary=summary)
    chunks = ledger_csv.write(session, extract, summary=summary)
    return await _stream(chunks, name, csv_writer.MEDIA_TYPE)


ROUTES = [Route("/print-extracts/{id}.zip", _print), Route("/ledger-extracts/{id}.csv", _ledger)]
