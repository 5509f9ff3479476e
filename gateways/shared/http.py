"""What the HTTP routes share: bounded bodies, strict JSON, and the caller's session."""

import json
from collections.abc import AsyncGenerator, Mapping
from decimal import Decimal
from typing import Any

import orjson
from starlette.requests import HTTPConnection, Request
from starlette.responses import Response

from auth.credentials import Token, check_key, issue_token
from auth.errors import Forbidden, RequestError, Unauthenticated
from auth.throttle import RateLimited, RetryLater
from billing.core.session import CallerContext, sign_in
from billing.rules.numerals import read_decimal
from gateways.shared.log_context import add_log_fields
from models.db.database import DatabaseUnavailable, StatementTimeout
from models.db.json_rows import JsonRow

MAX_BODY_BYTES = 1024 * 1024
DATABASE_RETRY_SECONDS = 5


class HttpError(RequestError):
    def __init__(
        self, status: int, code: str, message: str, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(code, message)
        self.status = status
        self.headers = dict(headers or {})


def status_of(error: Exception) -> tuple[int, dict[str, str]]:
    """The status and headers that answer an error, whatever form its body takes."""
    match error:
        case HttpError():
            return error.status, error.headers
        case Unauthenticated():
            reason = "" if error.code == "UNAUTHENTICATED" else ', error="invalid_token"'
            return 401, {"WWW-Authenticate": f'Bearer realm="duebook"{reason}'}
        case Forbidden():
            return 403, {}
        case RetryLater():
            status = 429 if isinstance(error, RateLimited) else 503
            return status, {"Retry-After": str(error.seconds)}
        case RequestError():
            return 400, {}
        case DatabaseUnavailable():
            return 503, {"Retry-After": str(DATABASE_RETRY_SECONDS)}
        case StatementTimeout():
            return 504, {}
    return 500, {}


def bad_request(message: str) -> HttpError:
    return HttpError(400, "INVALID_REQUEST", message)


async def stream_body(request: Request, limit: int) -> AsyncGenerator[bytes, None]:
    too_large = HttpError(413, "BODY_TOO_LARGE", f"The body is larger than {limit} bytes.")
    declared, size = request.headers.get("content-length", ""), 0
    if declared.isdecimal() and (len(declared) > 18 or int(declared) > limit):
        raise too_large
    async for chunk in request.stream():
        size += len(chunk)
        if size > limit:
            raise too_large
        yield chunk


async def read_body(request: Request, limit: int = MAX_BODY_BYTES) -> bytes:
    return b"".join([chunk async for chunk in stream_body(request, limit)])


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not a JSON value")


def parse_json(text: bytes | str, what: str = "The body") -> Any:
    """Numbers with a fraction are read as decimals, so that no amount passes through a float."""
    try:
        return json.loads(text, parse_float=read_decimal, parse_constant=_refuse_constant)
    except RecursionError:
        raise bad_request(f"{what} is nested too deeply.") from None
    except (ValueError, ArithmeticError) as error:
        raise bad_request(f"{what} is not valid JSON: {error}.") from None


def json_response(
    content: Any,
    status: int = 200,
    headers: dict[str, str] | None = None,
    media_type: str = "application/json",
) -> Response:
    try:
        body = orjson.dumps(content, default=_as_written)
    except TypeError:  # An echo of the caller's text held a lone surrogate.
        body = json.dumps(content, default=_as_value).encode()
    return Response(body, status, {"Cache-Control": "no-store", **(headers or {})}, media_type)


def _as_written(value: object) -> orjson.Fragment:
    if isinstance(value, JsonRow):
        return orjson.Fragment(value.json)
    if isinstance(value, Decimal):
        return orjson.Fragment(f"{value:f}")
    raise TypeError


def _as_value(value: object) -> object:
    return orjson.loads(value.json) if isinstance(value, JsonRow) else str(value)


def bearer_token(connection: HTTPConnection) -> str | None:
    header = connection.headers.get("authorization")
    return None if header is None else token_in(header)


def token_in(authorization: str) -> str:
    """Empty if the scheme is not Bearer."""
    scheme, _, token = authorization.partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


async def session_of(connection: HTTPConnection, token: str | None = None) -> CallerContext:
    """The one way from a bearer token to a session, for a request or a WebSocket.

    Raises `Unauthenticated`, or `RetryLater` if the caller is past its rate limit or the
    identity provider cannot be reached.
    """
    session = await uncounted_session(connection, token or bearer_token(connection))
    add_log_fields(tenant=session.tenant.code, caller=session.caller.id)
    connection.app.state.rate_limit.count(session.tenant.id, session.caller.id)
    return session


async def uncounted_session(connection: HTTPConnection, token: str | None) -> CallerContext:
    """For a check that the caller did not ask for, and so is not counted against its rate."""
    state = connection.app.state
    return await sign_in(state.database, token, demo=state.settings.demo, provider=state.provider)


async def exchange_key(connection: HTTPConnection, api_id: str, secret: str) -> Token:
    """The one way from an API key to a token. Raises `Unauthenticated` or `RateLimited`."""
    state = connection.app.state
    address = connection.client.host if connection.client else ""
    async with state.sign_in_throttle.attempt(address, api_id):
        key = await check_key(state.database, api_id, secret, demo=state.settings.demo)
    add_log_fields(caller=key.api_id)
    state.rate_limit.count(key.tenant_id, key.api_id)
    return await issue_token(state.database, key)
