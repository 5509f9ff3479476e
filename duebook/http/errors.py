"""Turns whatever escapes a route into a JSON error, so that a route can simply raise."""

from http import HTTPStatus

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from billing.errors import Code, Refusal
from gateways.shared.http import HttpError, json_response, status_of
from gateways.shared.log_context import add_log_fields
from gql.errors import describe


def error_response(error: Exception) -> Response:
    details = {}
    if isinstance(error, Refusal):
        details["userErrors"] = [
            {"code": each.code, "field": [str(step) for step in each.path], "message": each.message}
            for each in error.errors
        ]
        first = error.errors[0]
        error = HttpError(404 if first.code is Code.NOT_FOUND else 422, first.code, first.message)
    message, stamp = describe(error)
    add_log_fields(errorCode=stamp["code"])
    return json_response({"message": message, **stamp, **details}, *status_of(error))


async def routing_error(request: Request, error: Exception) -> Response:
    """Starlette's own refusals, such as 404 and 405, in the same form."""
    assert isinstance(error, HTTPException)
    code = HTTPStatus(error.status_code).name
    return error_response(HttpError(error.status_code, code, error.detail, error.headers))


class JsonErrors:
    """Starlette's handler for unexpected errors is outermost, so a browser could not read its answer."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        started = False

        async def watch(message: Message) -> None:
            nonlocal started
            started = True
            await send(message)

        try:
            await self.app(scope, receive, watch)
        except ClientDisconnect:
            pass  # Nobody is left to answer, and nothing went wrong here.
        except Exception as error:
            response = error_response(error)
            if started:
                raise  # The server drops the connection, so half a download cannot pass for a whole.
            await response(scope, receive, send)
