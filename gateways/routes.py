"""The HTTP routes of the gateways."""

from starlette.routing import BaseRoute

from gateways import evidence
from gateways.digit import routes as digit
from gateways.emanifest import routes as emanifest
from gateways.exports import extract_routes, report_routes
from gateways.imports import routes as imports
from gateways.printing import routes as printing

ROUTES: list[BaseRoute] = [
    *evidence.ROUTES,
    *imports.ROUTES,
    *printing.ROUTES,
    *extract_routes.ROUTES,
    *report_routes.ROUTES,
    *emanifest.ROUTES,
    *digit.ROUTES,
]
