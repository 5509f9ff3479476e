"""Subscriptions at `/graphql`, by the `graphql-transport-ws` protocol.

Strawberry's own handler sends errors unmasked, and gives all of a connection's operations one
context, and so one set of loaders.
"""

import asyncio
import json
from collections.abc import Sequence
from contextlib import aclosing, suppress
from typing import Any

from graphql import GraphQLError
from starlette.websockets import WebSocket, WebSocketDisconnect
from strawberry.exceptions import MissingQueryError
from strawberry.schema.exceptions import CannotGetOperationTypeError, InvalidOperationTypeError
from strawberry.types.graphql import OperationType

from auth.credentials import real_time
from auth.errors import RequestError, Unauthenticated
from auth.throttle import RetryLater
from billing.core.session import CallerContext
from gateways.shared.http import (
    HttpError,
    bearer_token,
    parse_json,
    session_of,
    token_in,
    uncounted_session,
)
from gql.errors import describe, format_error
from gql.scalars import currency_unit
from gql.subscriptions import LiveContext
from models.db.database import DatabaseUnavailable, StatementTimeout
from resolvers.schema import schema

PROTOCOL = "graphql-transport-ws"
MAX_MESSAGE_BYTES = 64 * 1024
MAX_SUBSCRIPTIONS = 20
INIT_SECONDS = 10.0
# How often a quiet connection's token is checked. It is also checked before every message.
CHECK_SECONDS = 5.0

_PARAMETERS: dict[str, Any] = {"query": str, "operationName": str | None, "variables": dict | None}
_PASSING = (RetryLater, DatabaseUnavailable, StatementTimeout)


class _Close(Exception):
    def __init__(self, code: int, reason: str) -> None:
        self.code = code
        self.reason = reason


async def graphql(socket: WebSocket) -> None:
    offered = PROTOCOL in socket.scope["subprotocols"]
    await socket.accept(PROTOCOL if offered else None)
    with suppress(WebSocketDisconnect):
        close = await _Client(socket).serve() if offered else _Close(4406, f"Ask for {PROTOCOL}.")
        if close is not None:
            await socket.close(close.code, close.reason)


def _closing(error: BaseException) -> _Close | None:
    match error:
        case WebSocketDisconnect():
            return None
        case _Close():
            return error
        case Unauthenticated():
            return _Close(4403, error.code)
    stamp = describe(error)[1]
    if isinstance(error, _PASSING):
        return _Close(1013, stamp["code"])
    return _Close(4500, f"{stamp['code']} {stamp['errorId']}")


class _Client:
    def __init__(self, socket: WebSocket) -> None:
        self.socket = socket
        self.token: str | None = None
        self.tasks = asyncio.TaskGroup()
        self.subscriptions: dict[str, asyncio.Task[None]] = {}

    async def serve(self) -> _Close | None:
        """Whatever ends the connection is raised, by any of its tasks, and stops them all."""
        try:
            async with self.tasks:
                deadline = self.tasks.create_task(_expect_init())
                while True:
                    await self.handle(await self.receive(), deadline)
        except ExceptionGroup as ended:
            return _closing(ended.exceptions[0])

    async def receive(self) -> Any:
        frame = await self.socket.receive()
        if frame["type"] == "websocket.disconnect":
            raise WebSocketDisconnect
        text = frame.get("text") or ""
        if len(text.encode()) > MAX_MESSAGE_BYTES:
            raise _Close(1009, f"A message holds at most {MAX_MESSAGE_BYTES} bytes.")
        try:
            return parse_json(text)
        except HttpError:
            raise _Close(4400, "A message must be JSON, sent as text.") from None

    async def send(self, **message: Any) -> None:
        await self.socket.send_text(json.dumps(message, separators=(",", ":"), default=str))

    async def handle(self, message: Any, deadline: asyncio.Task[None]) -> None:
        match message:
            case {"type": "connection_init"} if isinstance(message.get("payload"), dict | None):
                deadline.cancel()
                await self.initialise(message.get("payload") or {})
            case {"type": "ping"}:
                await self.send(type="pong")
            case {"type": "pong"}:
                pass
            case {"type": "subscribe", "id": str(id), "payload": dict(payload)} if all(
                isinstance(payload.get(name), kind) for name, kind in _PARAMETERS.items()
            ):
                await self.subscribe(id, payload)
            case {"type": "complete", "id": str(id)}:
                if task := self.subscriptions.pop(id, None):
                    task.cancel()
            case _:
                raise _Close(4400, f"This is not a message of {PROTOCOL}.")

    async def initialise(self, payload: dict[str, Any]) -> None:
        if self.token is not None:
            raise _Close(4429, "Too many initialisation requests")
        # A browser cannot set a header on a WebSocket, so the payload stands in for the headers.
        given = next((v for name, v in payload.items() if name.lower() == "authorization"), "")
        self.token = token_in(str(given)) or bearer_token(self.socket)
        session = await session_of(self.socket, self.token)
        self.tasks.create_task(self.keep_checking(session))
        await self.send(type="connection_ack")

    async def sign_in(self) -> CallerContext:
        session = await uncounted_session(self.socket, self.token)
        currency_unit.set(session.config.unit)
        return session

    async def keep_checking(self, session: CallerContext) -> None:
        assert session.expires_at is not None
        while (left := (session.expires_at - real_time()).total_seconds()) > 0:
            with suppress(*_PASSING):
                await self.sign_in()
            await asyncio.sleep(min(left, CHECK_SECONDS))
        raise _Close(4403, "TOKEN_EXPIRED")

    async def subscribe(self, id: str, payload: dict[str, Any]) -> None:
        if self.token is None:
            raise _Close(4401, "Unauthorized")
        if id in self.subscriptions:
            raise _Close(4409, "A subscriber with this id already exists")
        try:
            if len(self.subscriptions) >= MAX_SUBSCRIPTIONS:
                message = f"A connection holds at most {MAX_SUBSCRIPTIONS} subscriptions."
                raise RequestError("TOO_MANY_SUBSCRIPTIONS", message)
            session = await session_of(self.socket, self.token)
        except (RequestError, *_PASSING) as error:
            await self.refuse(id, [GraphQLError("", original_error=error)])
            return
        currency_unit.set(session.config.unit)
        context = LiveContext(session, self.sign_in, self.socket.app.state.watcher)
        task = self.subscriptions[id] = self.tasks.create_task(self.stream(id, context, payload))
        task.add_done_callback(lambda _: context.started.set())
        # The protocol has no reply to `subscribe`. This makes the answer to a later ping one.
        await context.started.wait()

    async def stream(self, id: str, context: LiveContext, payload: dict[str, Any]) -> None:
        results: Any = await schema.stream(
            payload["query"],
            payload.get("variables"),
            context,
            operation_name=payload.get("operationName"),
            allowed_operation_types=[OperationType.SUBSCRIPTION],
        )
        try:
            async with aclosing(results):
                async for result in results:
                    if result.data is None:  # Fields are nullable, so the stream itself has failed.
                        errors = result.errors
                        break
                    body = {"data": result.data}
                    if result.errors:
                        body["errors"] = [format_error(error) for error in result.errors]
                    await self.send(type="next", id=id, payload=body)
        except GraphQLError as unparsed:
            errors = [unparsed]
        self.subscriptions.pop(id, None)
        await self.refuse(id, errors)

    async def refuse(self, id: str, errors: Sequence[GraphQLError]) -> None:
        match cause := errors[0].original_error:
            case Unauthenticated():
                raise cause
            case InvalidOperationTypeError():
                errors = [GraphQLError(f"Send a {cause.operation_type.value} over HTTP.")]
            case CannotGetOperationTypeError():
                errors = [GraphQLError(cause.as_http_error_reason())]
            case MissingQueryError():
                errors = [GraphQLError("'query' is required.")]
        await self.send(type="error", id=id, payload=[format_error(error) for error in errors])


async def _expect_init() -> None:
    await asyncio.sleep(INIT_SECONDS)
    raise _Close(4408, "Connection initialisation timeout")
