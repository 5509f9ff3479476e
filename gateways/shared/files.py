"""Files in requests and responses."""

import re
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager
from urllib.parse import quote

from sqlmodel import select
from starlette.datastructures import UploadFile
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Message

from billing.core.paging import as_condition
from billing.core.session import CallerContext
from billing.ids import decode_id
from gateways.shared.http import HttpError, bad_request, read_body
from gateways.shared.snapshot_reads import EVERY_ROW
from models.db.database import R
from models.db.statements import Condition

_FORM_OVERHEAD_BYTES = 16_384


async def read_file(request: Request, limit: int) -> bytes:
    """The body itself, or the one file of a form."""
    if not is_form(request):
        return await read_body(request, limit)
    body = await read_body(request, limit + _FORM_OVERHEAD_BYTES)

    async def stream() -> AsyncGenerator[bytes, None]:
        yield body

    async with file_of_form(request, stream(), max_fields=10) as file:
        content = await file.read()
    if len(content) > limit:
        raise HttpError(413, "BODY_TOO_LARGE", f"The file is larger than {limit} bytes.")
    return content


def is_form(request: Request) -> bool:
    return request.headers.get("content-type", "").startswith("multipart/form-data")


@asynccontextmanager
async def file_of_form(
    request: Request, body: AsyncGenerator[bytes, None], *, max_fields: int
) -> AsyncIterator[UploadFile]:
    async def receive() -> Message:
        part = await anext(body, None)
        return {"type": "http.request", "body": part or b"", "more_body": part is not None}

    try:
        form = await Request(request.scope, receive).form(max_files=1, max_fields=max_fields)
    except (HTTPException, ValueError) as error:
        reason = error.detail if isinstance(error, HTTPException) else error
        message = f"The form must hold one file, and any options go in the query string: {reason}"
        raise bad_request(message) from None
    try:
        file = next((part for _, part in form.multi_items() if isinstance(part, UploadFile)), None)
        if file is None:
            raise bad_request("The form holds no file.")
        yield file
    finally:
        await form.close()


async def row_named(
    session: CallerContext, model: type[R], id: str, what: str, where: Condition | str = EVERY_ROW
) -> R:
    """The row whose file is asked for. One that is out of scope looks absent."""
    type_name, row_id = decode_id(id)
    if type_name == model.__name__:
        named = select(model).where(model.id == row_id, as_condition(model, where))
        for row in await session.visible(named):
            return row
    raise no_such(what)


def attachment(content: bytes, name: str, media_type: str) -> Response:
    return Response(content, media_type=media_type, headers=attachment_headers(name))


def attachment_headers(name: str) -> dict[str, str]:
    """For a download that a browser saves and never runs, whatever its name or content."""
    name = re.sub(r'[\x00-\x1f/\\"]', "_", name)
    plain = re.sub(r"[^A-Za-z0-9._ -]", "_", name)
    return {
        "Content-Disposition": f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name)}",
        "X-Content-Type-Options": "nosniff",
        "Content-Security-Policy": "sandbox",
        "Cache-Control": "no-store",
    }


def no_such(what: str) -> HttpError:
    return HttpError(404, "NOT_FOUND", f"There is no such {what}.")
