"""The HTTP routes of the gateways."""

from starlette.routing import BaseRoute

from gateways import documents
from gateways.digit import routes as digit
from gateways.emanifest import routes as emanifest

ROUTES: list[BaseRoute] = [*documents.ROUTES, *emanifest.ROUTES, *digit.ROUTES]
