"""Demands."""

from auth.permissions import Permission
from billing.demands import changes as demand_changes
from billing.demands import creation as demands
from billing.demands.filters import DemandFilter, DemandOrder
from gql.root import Root
from gql.types.demands import Demand, DemandPayload, DemandsPayload

root = Root()
WRITE = Permission.DEMAND_WRITE

root.search("demands", Permission.DEMAND_READ, Demand, DemandFilter, DemandOrder, "Finds demands.")

root.mutation(
    "demand_create",
    WRITE,
    demands.create,
    DemandPayload,
    "Raises a demand. It enters the balance when it is billed.",
)
root.mutation(
    "demand_create_many",
    WRITE,
    demands.create_many,
    DemandsPayload,
    "Raises several demands, or none.",
)
root.mutation(
    "demand_update",
    WRITE,
    demand_changes.update,
    DemandPayload,
    "Changes a demand. If it was billed, this adds lines and revises the latest bill.",
)
root.mutation(
    "demand_cancel",
    WRITE,
    demand_changes.cancel,
    DemandPayload,
    "Withdraws a demand. If it was billed it is reversed, and what it collected becomes credit.",
)
root.mutation(
    "demand_dispute",
    WRITE,
    demand_changes.dispute,
    DemandPayload,
    "Starts or ends a dispute. A disputed demand is still owed, and payments go to it last.",
)
