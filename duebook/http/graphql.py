"""`/graphql`, as the GraphQL-over-HTTP specification describes it."""

from collections.abc import Mapping
from typing import Any

from starlette.requests import Request
from starlette.responses import Response
from strawberry.schema.exceptions import CannotGetOperationTypeError, InvalidOperationTypeError
from strawberry.types import ExecutionResult
from strawberry.types.execution import PreExecutionError
from strawberry.types.graphql import OperationType

from auth.errors import Unauthenticated
from billing.session import Session
from duebook.graphiql.page import graphiql_page
from gateways.http import HttpError, bad_request, json_response, parse_json, read_body, session_of
from gql.context import Context
from gql.errors import describe, format_error
from gql.scalars import currency_unit
from models.database import DatabaseUnavailable, StatementTimeout
from resolvers.schema import schema

GRAPHQL_RESPONSE = "application/graphql-response+json"
_PARAMETERS = {"query": str, "operationName": str, "variables": dict, "extensions": dict}


async def graphql(request: Request) -> Response:
    accept = request.headers.get("accept", "")
    if request.method != "POST" and "query" not in request.query_params and "json" not in accept:
        return await graphiql_page(request)
    media_type = GRAPHQL_RESPONSE if GRAPHQL_RESPONSE in accept else "application/json"
    try:
        result = await _execute(request, await _parameters(request))
    except HttpError as error:
        message, extensions = describe(error)
        errors = [{"message": message, "extensions": extensions}]
        headers = {"Allow": "POST"} if error.status == 405 else None
        return json_response({"errors": errors}, error.status, headers, media_type)

    body: dict[str, Any] = {}
    # Errors without a path stopped the request before any field ran.
    ran = not isinstance(result, PreExecutionError) and (
        result.data is not None or any(error.path for error in result.errors or ())
    )
    if ran:
        body["data"] = result.data
    if result.errors:
        body["errors"] = [format_error(error) for error in result.errors]
    status = 200 if ran or media_type != GRAPHQL_RESPONSE else 400
    return json_response(body, status, media_type=f"{media_type}; charset=utf-8")


async def _parameters(request: Request) -> Mapping[str, Any]:
    parameters: Any
    if request.method == "POST":
        if request.headers.get("content-type", "").partition(";")[0].strip() != "application/json":
            raise HttpError(415, "INVALID_REQUEST", "Send 'Content-Type: application/json'.")
        parameters = parse_json(await read_body(request))
        if not isinstance(parameters, dict):
            raise bad_request("The body must be one JSON object, with a 'query'.")
    else:
        parameters = {
            name: parse_json(value, name) if _PARAMETERS.get(name) is dict else value
            for name, value in request.query_params.items()
        }
    for name, kind in _PARAMETERS.items():
        if not isinstance(parameters.get(name), kind | None):
            raise bad_request(f"'{name}' must be {'a string' if kind is str else 'an object'}.")
    if not parameters.get("query"):
        raise bad_request("'query' is required.")
    return parameters  # type: ignore[no-any-return]


async def _execute(request: Request, parameters: Mapping[str, Any]) -> ExecutionResult:
    signed_in: Session | Exception
    try:
        signed_in = await session_of(request)
        currency_unit.set(signed_in.config.unit)
    except (Unauthenticated, DatabaseUnavailable, StatementTimeout) as error:
        signed_in = error
    context = Context(signed_in)
    allowed = [OperationType.QUERY, *([OperationType.MUTATION] if request.method == "POST" else [])]
    try:
        return await schema.execute(
            parameters["query"],
            parameters.get("variables"),
            context,
            operation_name=parameters.get("operationName"),
            allowed_operation_types=allowed,
        )
    except InvalidOperationTypeError as error:
        how = "by POST" if error.operation_type is OperationType.MUTATION else "over a WebSocket"
        message = f"Send a {error.operation_type.value} {how}."
        raise HttpError(405, "INVALID_REQUEST", message) from None
    except CannotGetOperationTypeError as error:
        raise bad_request(error.as_http_error_reason()) from None
    finally:
        await context.reset()
