"""DIGIT's routes. Each needs the permission of the GraphQL field that does the same."""

from auth.permissions import Permission as P
from gateways.digit import amendments, bills, demand_updates, demands, payments
from gateways.digit.envelope import route

_DEMAND = "/billing-service/demand"
_BILLS = ("/billing-service/bill/v2", "/billing-service/bill")
_AMENDMENT = "/billing-service/amendment"
_PAYMENTS = "/collection-services/payments"

ROUTES = [
    route(f"{_DEMAND}/_create", P.DEMAND_WRITE, demands.create, demands.DIALECT, 201),
    route(f"{_DEMAND}/_update", P.DEMAND_WRITE, demand_updates.update, demands.DIALECT, 201),
    route(f"{_DEMAND}/_search", P.DEMAND_READ, demands.search, demands.DIALECT),
    *(route(f"{at}/_fetchbill", P.BILL_FETCH, bills.fetch, bills.DIALECT, 201) for at in _BILLS),
    *(route(f"{at}/_search", P.BILL_READ, bills.search, bills.DIALECT) for at in _BILLS),
    *(route(f"{at}/_cancelbill", P.BILL_WRITE, bills.cancel, bills.DIALECT) for at in _BILLS),
    route(f"{_AMENDMENT}/_create", P.AMENDMENT_RAISE, amendments.create, amendments.DIALECT, 201),
    # As with `amendmentAct`, the workflow's step decides who may take it.
    route(f"{_AMENDMENT}/_update", P.AMENDMENT_READ, amendments.update, amendments.DIALECT),
    route(f"{_AMENDMENT}/_search", P.AMENDMENT_READ, amendments.search, amendments.DIALECT),
    route(f"{_PAYMENTS}/_create", P.PAYMENT_CREATE, payments.create, payments.DIALECT),
    # A service's code may hold a slash.
    route(
        f"{_PAYMENTS}/{{service:path}}/_workflow",
        P.PAYMENT_MANAGE,
        payments.workflow,
        payments.DIALECT,
    ),
]
