"""Uploading files of demands, accounts and payments over HTTP."""

import asyncio
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import IO

from pydantic.alias_generators import to_snake
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from billing.core.session import CallerContext
from billing.imports import uploading
from billing.imports.chunks import KINDS
from billing.imports.kinds import Kind
from billing.imports.options import Options
from billing.inputs import Key, Name, parse
from gateways.imports import reports as import_reports
from gateways.imports.readers.source import MAX_FILE_BYTES, open_source
from gateways.shared import csv_writer
from gateways.shared.files import attachment, file_of_form, is_form, no_such
from gateways.shared.http import bad_request, json_response, session_of, stream_body

# Each holds a database connection for most of its run. Further uploads wait their turn.
MAX_RUNNING = 3
_running = asyncio.Semaphore(MAX_RUNNING)


class _Query(Options):
    dry_run: bool = False
    encoding: Key | None = None
    sheet: Name | None = None
    file_name: Name | None = None


async def upload(request: Request) -> Response:
    session = await session_of(request)
    kind = _kind(request)
    uploading.check_allowed(session, kind)
    query = _query(request, session)
    options = Options(**query.given(*Options.model_fields))
    async with _received(request) as (file, name), _running:
        source = await asyncio.to_thread(
            open_source, file, kind, query.file_name or name, query.encoding, query.sheet
        )
        async with uploading.upload(session, kind, source, options, dry_run=query.dry_run) as done:
            return json_response(await import_reports.summary(done))


async def template(request: Request) -> Response:
    await session_of(request)
    kind = _kind(request)
    name = f"{kind.name.lower()}.csv"
    return attachment(import_reports.template(kind), name, csv_writer.MEDIA_TYPE)


def _kind(request: Request) -> Kind:
    for name, kind in KINDS.items():
        if name.lower() == request.path_params["kind"]:
            return kind
    raise no_such("kind of import: use demands, accounts or payments")


def _query(request: Request, session: CallerContext) -> _Query:
    """A parameter that is not known is refused: a misspelt dry run must not be a real one."""
    values = {}
    for given, value in request.query_params.multi_items():
        name = to_snake(given)
        if name not in _Query.model_fields or name in values:
            known = ", ".join(field.replace("_", "-") for field in _Query.model_fields)
            raise bad_request(f"Give each of these parameters at most once, and no other: {known}.")
        values[name] = value.upper() if name in ("date_format", "decimal_mark") else value
        if name in ("dry_run", "allow_similar") and not value:
            values[name] = "true"
    return parse(_Query, values, session.config.unit)


@asynccontextmanager
async def _received(request: Request) -> AsyncIterator[tuple[IO[bytes], str | None]]:
    """The body, or the one file of a form, in a temporary file; and its name if it has one."""
    if not is_form(request):
        with tempfile.TemporaryFile() as file:
            async for chunk in stream_body(request, MAX_FILE_BYTES):
                await asyncio.to_thread(file.write, chunk)
            yield file, None
        return
    # No fields: an option sent as one would be overlooked.
    async with file_of_form(request, stream_body(request, MAX_FILE_BYTES), max_fields=0) as part:
        yield part.file, part.filename


ROUTES = [
    Route("/imports/{kind}", upload, methods=["POST"]),
    Route("/imports/{kind}/template", template),
]
