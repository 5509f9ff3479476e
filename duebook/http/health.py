"""What a load balancer asks."""

from starlette.requests import Request
from starlette.responses import Response

from gateways.http import json_response
from models.database import DatabaseUnavailable, StatementTimeout


async def healthz(request: Request) -> Response:
    return json_response({"status": "ok"})


async def readyz(request: Request) -> Response:
    try:
        await request.app.state.database.value("select 1")
    except (DatabaseUnavailable, StatementTimeout):
        return json_response({"status": "database unavailable"}, 503)
    return json_response({"status": "ok"})
