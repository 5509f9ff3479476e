"""The HTTP routes of the gateways."""

from starlette.routing import BaseRoute

ROUTES: list[BaseRoute] = []
