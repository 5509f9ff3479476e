"""The ASGI application."""

import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, nullcontext

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route, WebSocketRoute

from auth.oidc import Provider
from auth.throttle import RateLimit, SignInThrottle
from billing.events.watching import Watcher
from duebook.gc_tuning import REQUESTS, collect_every
from duebook.graphiql.page import graphiql_asset
from duebook.http import errors, graphql, health, metrics, oauth, websocket
from duebook.http.middleware import middleware
from duebook.http.persisted import PersistedQueries
from duebook.jobs import lanes
from duebook.settings import Settings
from duebook.worker import working
from gateways.printing.render_queue import RenderQueue
from gateways.routes import ROUTES
from models.db.database import Database

# How `duebook serve` hands its settings to each process that it starts.
SETTINGS_VARIABLE = "DUEBOOK_PROCESS_SETTINGS"


def create_app(settings: Settings) -> Starlette:
    @asynccontextmanager
    async def lifespan(app: Starlette) -> AsyncIterator[None]:
        async with (
            Database.open(
                settings.database_url,
                size=settings.pool_size,
                statement_cache=settings.statement_cache,
            ) as database,
            metrics.sampling(database),
            working(settings.database_url, lanes(settings)) if settings.jobs else nullcontext(),
        ):
            app.state.database = database
            app.state.watcher = Watcher(database)
            with closing(RenderQueue(settings.templates)) as app.state.render_queue:
                yield

    app = Starlette(
        lifespan=lifespan,
        middleware=list(middleware(settings)),
        exception_handlers={HTTPException: errors.routing_error},
        routes=[
            Route("/graphql", graphql.graphql, methods=["GET", "POST"]),
            WebSocketRoute("/graphql", websocket.graphql),
            Route("/oauth/token", oauth.token, methods=["POST"]),
            Route("/healthz", health.healthz),
            Route("/readyz", health.readyz),
            Route("/metrics", metrics.metrics),
            Route("/graphiql/{name}", graphiql_asset),
            Route("/", _home),
            *ROUTES,
        ],
    )
    app.state.settings = settings
    app.state.provider = Provider(settings.oidc) if settings.oidc else None
    app.state.rate_limit = RateLimit(settings.rate_limit, settings.rate_burst)
    app.state.sign_in_throttle = SignInThrottle()
    app.state.persisted_queries = PersistedQueries()
    return app


def app_from_environment() -> Starlette:
    logging.captureWarnings(True)
    app = create_app(Settings.model_validate_json(os.environ[SETTINGS_VARIABLE]))
    collect_every(REQUESTS)
    return app


async def _home(request: Request) -> Response:
    return RedirectResponse("graphql")
