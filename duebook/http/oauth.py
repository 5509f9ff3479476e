"""`/oauth/token`: the client credentials grant of OAuth 2.0."""

import base64
from typing import Any
from urllib.parse import parse_qsl

from starlette.requests import Request
from starlette.responses import Response

from auth.credentials import TOKEN_LIFETIME
from auth.errors import Unauthenticated
from auth.throttle import RateLimited
from gateways.shared.http import (
    HttpError,
    bad_request,
    exchange_key,
    json_response,
    parse_json,
    read_body,
    status_of,
)
from models.db.database import DatabaseUnavailable

_MAX_BODY_BYTES = 8192


async def token(request: Request) -> Response:
    try:
        form = await _form(request)
        if "grant_type" not in form:
            raise bad_request("Give grant_type=client_credentials.")
        if form["grant_type"] != "client_credentials":
            return _error(400, "unsupported_grant_type", "Give grant_type=client_credentials.")
        issued = await exchange_key(request, *_credentials(request, form))
    except HttpError as error:
        return _error(error.status, "invalid_request", error.message)
    except Unauthenticated as error:
        challenge = {"WWW-Authenticate": 'Basic realm="duebook"'}
        return _error(401, "invalid_client", error.message, challenge)
    except RateLimited as error:
        return _error(429, "slow_down", error.message, status_of(error)[1])
    except DatabaseUnavailable as error:
        message = "The database is down or busy."
        return _error(503, "temporarily_unavailable", message, status_of(error)[1])
    seconds = int(TOKEN_LIFETIME.total_seconds())
    return json_response(
        {"access_token": issued.value, "token_type": "Bearer", "expires_in": seconds}
    )


async def _form(request: Request) -> dict[str, Any]:
    body = await read_body(request, _MAX_BODY_BYTES)
    if "json" not in request.headers.get("content-type", ""):
        return dict(parse_qsl(body.decode(errors="replace")))
    form = parse_json(body)
    if not isinstance(form, dict):
        raise bad_request("The body must be one JSON object.")
    return form


def _credentials(request: Request, form: dict[str, Any]) -> tuple[str, str]:
    scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        try:
            api_id, _, secret = base64.b64decode(encoded).decode().partition(":")
        except ValueError:
            raise bad_request("The Basic credentials are not valid base64.") from None
        return api_id, secret
    return str(form.get("client_id", "")), str(form.get("client_secret", ""))


def _error(status: int, code: str, message: str, headers: dict[str, str] | None = None) -> Response:
    return json_response({"error": code, "error_description": message}, status, headers)
