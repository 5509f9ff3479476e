"""Reports."""

from auth.permissions import Permission
from billing.reports.ageing import ageing
from billing.reports.demand_collection import demand_collection_balance
from gql.root import Root
from gql.types.reports import Ageing, DemandCollectionBalance

root = Root()

root.lookup(
    "ageing",
    Permission.DEMAND_READ,
    ageing,
    Ageing,
    "What is owed, by how long it is overdue, over the demands that the caller may see."
    " Also at `/reports/ageing.csv`.",
)
root.lookup(
    "demand_collection_balance",
    Permission.DEMAND_READ,
    demand_collection_balance,
    DemandCollectionBalance,
    "What was billed, paid and is left, over the demands that the caller may see."
    " Also at `/reports/demand-collection-balance.csv`.",
)
