"""What every route shares: the token, the envelopes, and DIGIT's words for a refusal."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any, TypeVar

from pydantic.alias_generators import to_camel
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route

from auth.errors import Unauthenticated
from auth.permissions import Permission
from billing.core.perform import transact
from billing.core.session import CallerContext
from billing.core.transaction import Transaction
from billing.errors import Path, Refusal, UserError, UserErrorCode
from billing.inputs import Input, is_key, parse
from gateways.shared.http import (
    HttpError,
    bad_request,
    json_response,
    parse_json,
    read_body,
    session_of,
    status_of,
)
from gateways.shared.log_context import add_log_fields
from gql.errors import describe

T = TypeVar("T")
Model = TypeVar("Model", bound=Input)
Json = dict[str, Any]


@dataclass(frozen=True)
class Call:
    """A request from a caller who holds its route's permission."""

    request: Request
    session: CallerContext
    permission: Permission
    content: Json

    def body(self, model: type[Model]) -> Model:
        return parse(model, self.content, self.session.config.unit)

    def criteria(self, model: type[Model]) -> Model:
        query = self.request.query_params
        values = {name: ",".join(query.getlist(name)) for name in query}
        return parse(model, values, self.session.config.unit)

    async def transact(self, operation: Callable[[Transaction], Awaitable[T]]) -> T:
        return await transact(self.session, operation, permission=self.permission)


@dataclass(frozen=True)
class Dialect:
    """DIGIT's names for one subject's fields, and its codes by our code and last field."""

    fields: Mapping[str, str] = field(default_factory=dict)
    codes: Mapping[tuple[UserErrorCode, str | None], str] = field(default_factory=dict)

    def error(self, error: UserError) -> Json:
        last = str(error.path[-1]) if error.path else None
        code = self.codes.get((error.code, last)) or self.codes.get((error.code, None))
        path = tuple(self._name(step) if isinstance(step, str) else step for step in error.path)
        return _error(code or error.code, _at(path, error.message))

    def _name(self, step: str) -> str:
        return self.fields.get(step) or (to_camel(step) if "_" in step else step)


def refusal(code: str, message: str, *path: str | int) -> HttpError:
    """For a rule of DIGIT's own."""
    return HttpError(400, code, _at(path, message))


def route(
    path: str,
    permission: Permission,
    handler: Callable[[Call], Awaitable[Json]],
    dialect: Dialect,
    status: int = 200,
) -> Route:
    async def endpoint(request: Request) -> Response:
        try:
            content = parse_json(await read_body(request) or b"{}")
            info = _request_info(content)
            session = await session_of(request, info.get("authToken"))
            session.caller.require(permission)
            answer = await handler(Call(request, session, permission, content))
        except ClientDisconnect:
            raise
        except Refusal as refused:
            return _failure([dialect.error(error) for error in refused.errors], 400, {})
        except Exception as error:
            message, stamp = describe(error)
            errors = [_error(stamp["code"], message) | {"id": stamp["errorId"]}]
            return _failure(errors, *status_of(error))
        about = {"ResponseInfo": _response_info(info, status)}
        if "Bill" in answer:  # DIGIT misspells it there.
            about["ResposneInfo"] = about["ResponseInfo"]
        return json_response(about | answer, status)

    return Route(path, endpoint, methods=["POST"])


def _request_info(content: Any) -> Json:
    if not isinstance(content, dict):
        raise bad_request("The body must be one JSON object.")
    info = content.get("RequestInfo")
    if not isinstance(info, dict | None):
        raise bad_request("RequestInfo: Give a JSON object.")
    token = (info or {}).get("authToken")
    if token is not None and not (isinstance(token, str) and token.isascii()):
        raise Unauthenticated("TOKEN_INVALID", "RequestInfo.authToken is not a token.")
    return info or {}


def _response_info(info: Json, status: int) -> Json:
    echoed = {
        name: value if isinstance(value := info.get(name), str) and is_key(value) else None
        for name in ("apiId", "ver", "msgId")
    }
    sent_at = info.get("ts")
    return echoed | {
        "ts": sent_at if type(sent_at) is int and 0 <= sent_at < 2**63 else None,
        "resMsgId": None,
        "status": f"{status} {HTTPStatus(status).name}",
    }


def _at(path: Path, message: str) -> str:
    where = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path)
    return f"{where.removeprefix('.')}: {message}" if path else message


def _error(code: str, message: str) -> Json:
    return {"code": code, "message": message, "description": None, "params": None}


def _failure(errors: list[Json], status: int, headers: dict[str, str]) -> Response:
    add_log_fields(errorCode=errors[0]["code"])
    return json_response({"ResponseInfo": None, "Errors": errors}, status, headers)
