"""What leaves in bulk: routings, print extracts and general-ledger extracts."""

from auth.permissions import Permission
from billing.core.filters import CreationOrder
from billing.extracts import ledger
from billing.extracts.outbox import RoutingFilter
from billing.extracts.printing import PrintExtractFilter
from gateways.printing import extracts as printing
from gql.root import Root
from gql.types.extracts import (
    LedgerExtract,
    LedgerExtractPayload,
    PrintExtract,
    PrintExtractPayload,
)
from gql.types.sending import Routing

root = Root()

root.search(
    "routings",
    Permission.BILL_READ_INTERNAL,
    Routing,
    RoutingFilter,
    CreationOrder,
    "Finds copies of bills, such as the emails that failed.",
)
root.search(
    "print_extracts",
    Permission.EXTRACT_READ,
    PrintExtract,
    PrintExtractFilter,
    CreationOrder,
    "Finds print extracts.",
)
root.search(
    "ledger_extracts",
    Permission.EXTRACT_READ,
    LedgerExtract,
    ledger.LedgerExtractFilter,
    CreationOrder,
    "Finds general-ledger extracts.",
)

root.mutation(
    "print_extract_create",
    Permission.EXTRACT_CREATE,
    printing.create,
    PrintExtractPayload,
    "Puts the PENDING postal and fax routings in the next print extract, and marks them SENT.",
)
root.mutation(
    "ledger_extract_create",
    Permission.EXTRACT_CREATE,
    ledger.create,
    LedgerExtractPayload,
    "Puts the ledger entries that no extract holds yet in the next general-ledger extract.",
)
