"""What a load balancer asks."""

import asyncio

from starlette.requests import Request
from starlette.responses import Response

from gateways.shared.http import json_response
from models.db.database import DatabaseUnavailable, StatementTimeout

# A database that is silent must not keep the load balancer waiting for a statement's limit.
READY_SECONDS = 5


async def healthz(request: Request) -> Response:
    return json_response({"status": "ok"})


async def readyz(request: Request) -> Response:
    try:
        async with asyncio.timeout(READY_SECONDS):
            await request.app.state.database.value("select 1")
    except (DatabaseUnavailable, StatementTimeout, TimeoutError):
        return json_response({"status": "database unavailable"}, 503)
    return json_response({"status": "ok"})
