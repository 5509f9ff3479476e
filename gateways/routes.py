"""The HTTP routes of the gateways."""

from starlette.routing import BaseRoute

from gateways import documents

ROUTES: list[BaseRoute] = [*documents.ROUTES]
