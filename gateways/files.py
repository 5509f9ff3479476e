"""Small files in requests and responses."""

import re
from collections.abc import AsyncGenerator
from urllib.parse import quote

from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import Request
from starlette.responses import Response

from gateways.http import HttpError, bad_request, read_body

_FORM_OVERHEAD_BYTES = 16_384


async def read_file(request: Request, limit: int) -> bytes:
    """The body itself, or the one file of a form."""
    if not request.headers.get("content-type", "").startswith("multipart/form-data"):
        return await read_body(request, limit)
    body = await read_body(request, limit + _FORM_OVERHEAD_BYTES)

    async def stream() -> AsyncGenerator[bytes, None]:
        yield body

    try:
        form = await MultiPartParser(request.headers, stream(), max_files=1, max_fields=10).parse()
    except (MultiPartException, ValueError) as error:
        raise bad_request(f"The form cannot be read: {error}") from None
    try:
        files = [await part.read() for part in form.values() if isinstance(part, UploadFile)]
    finally:
        await form.close()
    if not files:
        raise bad_request("The form holds no file.")
    if len(files[0]) > limit:
        raise HttpError(413, "BODY_TOO_LARGE", f"The file is larger than {limit} bytes.")
    return files[0]


def attachment(content: bytes, name: str, media_type: str) -> Response:
    """A download that a browser saves and never runs, whatever its name or content."""
    name = re.sub(r'[\x00-\x1f/\\"]', "_", name)
    plain = re.sub(r"[^A-Za-z0-9._ -]", "_", name)
    headers = {
        "Content-Disposition": f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name)}",
        "X-Content-Type-Options": "nosniff",
        "Content-Security-Policy": "sandbox",
        "Cache-Control": "no-store",
    }
    return Response(content, media_type=media_type, headers=headers)


def no_such(what: str) -> HttpError:
    return HttpError(404, "NOT_FOUND", f"There is no such {what}.")
