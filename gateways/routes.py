"""The HTTP routes of the gateways."""

from starlette.routing import BaseRoute

from gateways import documents
from gateways.digit import routes as digit
from gateways.emanifest import routes as emanifest
from gateways.printing import routes as printing

ROUTES: list[BaseRoute] = [*documents.ROUTES, *printing.ROUTES, *emanifest.ROUTES, *digit.ROUTES]
