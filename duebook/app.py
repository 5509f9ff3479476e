"""The ASGI application."""

import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route

from duebook.graphiql.page import graphiql_asset
from duebook.http import graphql, health, oauth
from duebook.settings import Settings
from gateways.routes import ROUTES
from models.database import Database

# How `duebook serve` hands its settings to each process that it starts.
SETTINGS_VARIABLE = "DUEBOOK_PROCESS_SETTINGS"


def create_app(settings: Settings) -> Starlette:
    @asynccontextmanager
    async def lifespan(app: Starlette) -> AsyncIterator[None]:
        async with Database.open(settings.database_url, size=settings.pool_size) as database:
            app.state.database = database
            yield

    app = Starlette(
        lifespan=lifespan,
        routes=[
            Route("/graphql", graphql.graphql, methods=["GET", "POST"]),
            Route("/oauth/token", oauth.token, methods=["POST"]),
            Route("/healthz", health.healthz),
            Route("/readyz", health.readyz),
            Route("/metrics", health.metrics),
            Route("/graphiql/{name}", graphiql_asset),
            Route("/", _home),
            *ROUTES,
        ],
    )
    app.state.settings = settings
    app.state.demo = settings.demo
    return app


def app_from_environment() -> Starlette:
    return create_app(Settings.model_validate_json(os.environ[SETTINGS_VARIABLE]))


async def _home(request: Request) -> Response:
    return RedirectResponse("graphql")
