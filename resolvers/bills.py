"""Bills."""

from auth.permissions import Permission
from billing import bills, manual_revisions
from billing.filters import BillFilter, BillOrder
from gql.root import Root
from gql.types.bills import Bill, BillPayload

root = Root()

root.search("bills", Permission.BILL_READ, Bill, BillFilter, BillOrder, "Finds bills.")

root.mutation(
    "bill_fetch",
    Permission.BILL_FETCH,
    bills.fetch,
    BillPayload,
    "Returns the account's latest bill while it is unexpired and nothing has moved, and otherwise"
    " issues a new one. With nothing to pay it returns no bill, and warns NOTHING_DUE.",
)
root.mutation(
    "bill_cancel",
    Permission.BILL_WRITE,
    bills.cancel,
    BillPayload,
    "Withdraws the account's latest bill. Its items are reversed and their demands are unbilled.",
)
root.mutation(
    "bill_revise",
    Permission.BILL_REVISE,
    manual_revisions.revise,
    BillPayload,
    "Raises or lowers a part of a bill's total, or marks the bill paid.",
)
