"""What the HTTP routes share: bounded bodies, strict JSON, and the caller's session."""

import json
from decimal import Decimal
from typing import Any

import orjson
from starlette.requests import Request
from starlette.responses import Response

from auth.errors import RequestError
from billing.session import Session, sign_in

MAX_BODY_BYTES = 1024 * 1024


class HttpError(RequestError):
    def __init__(self, status: int, code: str, message: str) -> None:
        super().__init__(code, message)
        self.status = status


def bad_request(message: str) -> HttpError:
    return HttpError(400, "INVALID_REQUEST", message)


async def read_body(request: Request, limit: int = MAX_BODY_BYTES) -> bytes:
    too_large = HttpError(413, "BODY_TOO_LARGE", f"The body is larger than {limit} bytes.")
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and (len(declared) > 18 or int(declared) > limit):
        raise too_large
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            raise too_large
    return bytes(body)


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not a JSON value")


def parse_json(text: bytes | str, what: str = "The body") -> Any:
    """Numbers with a fraction are read as decimals, so that no amount passes through a float."""
    try:
        return json.loads(text, parse_float=Decimal, parse_constant=_refuse_constant)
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
        body = orjson.dumps(content, default=_exact_number)
    except TypeError:  # An echo of the caller's text held a lone surrogate.
        body = json.dumps(content, default=str).encode()
    return Response(body, status, {"Cache-Control": "no-store", **(headers or {})}, media_type)


def _exact_number(value: object) -> orjson.Fragment:
    if isinstance(value, Decimal):
        return orjson.Fragment(f"{value:f}")
    raise TypeError


def bearer_token(request: Request) -> str | None:
    header = request.headers.get("authorization")
    if header is None:
        return None
    scheme, _, token = header.partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


async def session_of(request: Request, token: str | None = None) -> Session:
    state = request.app.state
    return await sign_in(state.database, token or bearer_token(request), demo=state.demo)
