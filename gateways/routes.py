"""The HTTP routes of the gateways."""

from starlette.routing import BaseRoute

from gateways import documents, extracts, imports, reports
from gateways.digit import routes as digit
from gateways.emanifest import routes as emanifest
from gateways.printing import routes as printing

ROUTES: list[BaseRoute] = [
    *documents.ROUTES,
    *imports.ROUTES,
    *printing.ROUTES,
    *extracts.ROUTES,
    *reports.ROUTES,
    *emanifest.ROUTES,
    *digit.ROUTES,
]
