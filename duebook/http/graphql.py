"""`/graphql`, as the GraphQL-over-HTTP specification describes it."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from starlette.requests import Request
from starlette.responses import Response
from strawberry.schema.exceptions import CannotGetOperationTypeError, InvalidOperationTypeError
from strawberry.types import ExecutionResult
from strawberry.types.execution import PreExecutionError
from strawberry.types.graphql import OperationType

from auth.errors import Unauthenticated
from auth.throttle import RetryLater
from billing.core.session import CallerContext
from duebook.graphiql.page import graphiql_page
from duebook.http.persisted import query_hash
from gateways.outbound.client import allowed_targets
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
from gql.context import Context
from gql.errors import describe, format_error
from gql.scalars import currency_unit
from models.db.database import DatabaseUnavailable, StatementTimeout
from resolvers.schema import schema

GRAPHQL_RESPONSE = "application/graphql-response+json"
_PARAMETERS = {"query": str, "operationName": str, "variables": dict, "extensions": dict}
_JSON_BODY = re.compile(r'application/json\s*(;(?!.*charset=(?!"?utf-?8)).*)?', re.IGNORECASE)
_QUALITY = re.compile(r";\s*q=([01](?:\.[0-9]*)?)")


async def graphql(request: Request) -> Response:
    accept = request.headers.get("accept", "")
    if request.method != "POST" and "json" not in accept and not _has_operation(request):
        return await graphiql_page(request)
    media_type = _media_type(accept[:500])
    status, headers = 200, None
    try:
        body = await _answer(request, await _parameters(request))
        if "data" not in body and media_type == GRAPHQL_RESPONSE:
            status = 400
    except (HttpError, RetryLater) as error:
        message, extensions = describe(error)
        body = {"errors": [{"message": message, "extensions": extensions}]}
        status, headers = status_of(error)
    if "errors" in body:
        add_log_fields(errorCode=body["errors"][0]["extensions"]["code"])
    return json_response(body, status, headers, f"{media_type}; charset=utf-8")


def _has_operation(request: Request) -> bool:
    return "query" in request.query_params or "extensions" in request.query_params


@lru_cache(maxsize=64)
def _media_type(accept: str) -> str:
    """The specification's own type only for a client that asks for it: older ones expect JSON."""
    quality = {}
    for offer in accept.lower().split(","):
        given = _QUALITY.search(offer)
        quality[offer.partition(";")[0].strip()] = float(given[1]) if given else 1
    wanted = quality.get(GRAPHQL_RESPONSE, 0)
    preferred = wanted > 0 and wanted >= quality.get("application/json", 0)
    return GRAPHQL_RESPONSE if preferred else "application/json"


async def _parameters(request: Request) -> Mapping[str, Any]:
    parameters: Any
    if request.method == "POST":
        if not _JSON_BODY.fullmatch(request.headers.get("content-type", "")):
            message = "Send 'Content-Type: application/json', in UTF-8."
            raise HttpError(415, "INVALID_REQUEST", message)
        parameters = parse_json(await read_body(request))
        if not isinstance(parameters, dict):
            raise bad_request("The body must be one JSON object, with a 'query'.")
    else:
        parameters = {
            name: parse_json(value, name) if _PARAMETERS.get(name) is dict else value
            for name, value in request.query_params.items()
            if value
        }
    for name, kind in _PARAMETERS.items():
        if not isinstance(parameters.get(name), kind | None):
            raise bad_request(f"'{name}' must be {'a string' if kind is str else 'an object'}.")
    return parameters  # type: ignore[no-any-return]


async def _answer(request: Request, parameters: Mapping[str, Any]) -> dict[str, Any]:
    query, hash = parameters.get("query"), query_hash(parameters)
    if not query and not hash:
        raise bad_request("'query' is required.")
    signed_in = await _sign_in(request)
    tenant_id = signed_in.tenant.id if isinstance(signed_in, CallerContext) else None
    persisted = request.app.state.persisted_queries
    query = query or persisted.find(tenant_id, hash)
    context = Context(signed_in, writes_raw_json=True)
    result = await _execute(request, context, query, parameters)

    body: dict[str, Any] = {}
    # Errors without a path stopped the request before any field ran.
    if not isinstance(result, PreExecutionError) and (
        result.data is not None or any(error.path for error in result.errors or ())
    ):
        body["data"] = result.data
        if hash:
            persisted.keep(tenant_id, hash, query)
        if name := parameters.get("operationName"):
            add_log_fields(operation=name[:100])
    if result.errors:
        body["errors"] = [format_error(error) for error in result.errors]
    return body


async def _sign_in(request: Request) -> CallerContext | Exception:
    try:
        session = await session_of(request)
    except (Unauthenticated, DatabaseUnavailable, StatementTimeout) as error:
        return error
    currency_unit.set(session.config.unit)
    allowed_targets.set(request.app.state.settings.allow_targets)
    return session


async def _execute(
    request: Request, context: Context, query: str, parameters: Mapping[str, Any]
) -> ExecutionResult:
    allowed = [OperationType.QUERY, *([OperationType.MUTATION] if request.method == "POST" else [])]
    try:
        return await schema.execute(
            query,
            parameters.get("variables"),
            context,
            operation_name=parameters.get("operationName"),
            allowed_operation_types=allowed,
        )
    except InvalidOperationTypeError as error:
        how = "by POST" if error.operation_type is OperationType.MUTATION else "over a WebSocket"
        message = f"Send a {error.operation_type.value} {how}."
        raise HttpError(405, "INVALID_REQUEST", message, {"Allow": "POST"}) from None
    except CannotGetOperationTypeError as error:
        raise bad_request(error.as_http_error_reason()) from None
    finally:
        await context.reset()
