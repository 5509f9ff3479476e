"""Uploading and downloading the evidence for amendments."""

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from auth.permissions import Permission
from billing.amendments import documents
from billing.amendments.documents import MAX_DOCUMENT_BYTES
from billing.core.perform import transact
from billing.errors import Code, Refusal
from billing.ids import decode_id, encode_id
from gateways.shared.files import attachment, no_such, read_file
from gateways.shared.http import HttpError, json_response, session_of


async def upload(request: Request) -> Response:
    session = await session_of(request)
    session.caller.require(Permission.AMENDMENT_RAISE)
    content = await read_file(request, MAX_DOCUMENT_BYTES)
    try:
        stored = await transact(session, lambda tx: documents.store(tx, content))
    except Refusal as refusal:
        [error] = refusal.errors
        raise HttpError(
            415 if error.code is Code.INVALID_INPUT else 409, error.code, error.message
        ) from None
    reply = {
        "uploadId": encode_id("Upload", stored.id),
        "mediaType": stored.media_type,
        "size": stored.size,
        "sha256": stored.sha256,
    }
    return json_response(reply, 201)


async def download(request: Request) -> Response:
    session = await session_of(request)
    type_name, row_id = decode_id(request.path_params["id"])
    found = await documents.content_of(session, row_id) if type_name == "Document" else None
    if found is None:
        raise no_such("document")
    document, content = found
    return attachment(content, document.file_name, document.media_type or "")


ROUTES = [Route("/documents", upload, methods=["POST"]), Route("/documents/{id}", download)]
