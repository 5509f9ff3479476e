"""Bills, with their late fees and revisions."""

from auth.permissions import Permission
from billing.bills import actions, fetching, write_offs
from billing.bills.filters import BillFilter, BillOrder
from billing.bills.revisions import actions as manual_revisions
from billing.bills.revisions.filters import RevisionFilter, RevisionOrder
from billing.bills.sending import actions as sending
from billing.late_fees.filters import LateFeeFilter, LateFeeOrder
from gateways.outbound.client import allowed_targets
from gateways.outbound.update_urls import with_updates
from gql.root import Root
from gql.types.accounts import AccountPayload
from gql.types.bills import Bill, BillPayload, Revision
from gql.types.late_fees import LateFee
from gql.types.sending import RoutingPayload

root = Root()
WRITE, REVISE = Permission.BILL_WRITE, Permission.BILL_REVISE

root.search("bills", Permission.BILL_READ, Bill, BillFilter, BillOrder, "Finds bills.")
root.search(
    "late_fees",
    Permission.BILL_READ,
    LateFee,
    LateFeeFilter,
    LateFeeOrder,
    "Finds the late fees that bills list. Each bill lists again the fees that are still unpaid,"
    " so do not add up the rows of several bills.",
)
root.search(
    "revisions",
    Permission.BILL_READ,
    Revision,
    RevisionFilter,
    RevisionOrder,
    "Finds the revisions that bills list. Those from before a bill was reopened are left out.",
)

root.mutation(
    "bill_fetch",
    Permission.BILL_FETCH,
    fetching.fetch,
    BillPayload,
    "Returns the account's latest bill while it is unexpired and nothing has moved, and otherwise"
    " issues a new one. With nothing to pay it returns no bill, and warns NOTHING_DUE.",
    around=lambda context, fetch: with_updates(context.session, allowed_targets.get(), fetch),
)
root.mutation(
    "bill_generate",
    WRITE,
    actions.generate,
    BillPayload,
    "Puts what is billable on the account's ACTIVE bill, which it opens if need be.",
)
root.mutation("bill_freeze", WRITE, actions.freeze, BillPayload, "Posts its FREEZABLE items.")
root.mutation(
    "bill_complete",
    WRITE,
    actions.complete,
    BillPayload,
    "Issues a bill. If an item is in error or an address is missing, the bill stays ACTIVE, keeps"
    " that as its `error`, and is returned with a user error.",
)
root.mutation(
    "bill_cancel_frozen", WRITE, actions.cancel_frozen, BillPayload, "Cancels its FROZEN items."
)
root.mutation(
    "bill_reopen", WRITE, actions.reopen, BillPayload, "Makes the latest bill ACTIVE again."
)
root.mutation(
    "bill_delete", WRITE, actions.delete, AccountPayload, "Deletes a bill that posted nothing."
)
root.mutation(
    "bill_cancel",
    WRITE,
    actions.cancel,
    BillPayload,
    "Withdraws the account's latest bill. Its items are reversed and their demands are unbilled.",
)
root.mutation(
    "bill_revise",
    REVISE,
    manual_revisions.revise,
    BillPayload,
    "Raises or lowers a part of a bill's total, or marks the bill paid.",
)
root.mutation(
    "revision_cancel",
    REVISE,
    manual_revisions.cancel,
    BillPayload,
    "Reverses an increase or a decrease that `billRevise` made.",
)
root.mutation(
    "bill_write_off",
    REVISE,
    write_offs.write_off,
    BillPayload,
    "Gives up what is still due on a bill, arrears included. It cannot be undone.",
)
root.mutation(
    "bill_stop_automatic_payment",
    Permission.PAYMENT_CREATE,
    actions.stop_automatic_payment,
    BillPayload,
    "Stops the automatic payment that is scheduled for a bill.",
)

root.mutation("bill_add_message", WRITE, sending.add_message, BillPayload, "Adds a message.")
root.mutation(
    "bill_set_characteristics",
    WRITE,
    sending.set_characteristics,
    BillPayload,
    "Replaces a bill's characteristics.",
)
root.mutation(
    "bill_reprint", WRITE, sending.reprint, RoutingPayload, "Routes another copy of a bill."
)
root.mutation(
    "routing_update", WRITE, sending.update_routing, RoutingPayload, "Changes an unsent routing."
)
root.mutation(
    "standing_message_add",
    WRITE,
    sending.add_standing_message,
    AccountPayload,
    "Gives an account, or one of its obligations, a message for its next bill or for all.",
)
root.mutation(
    "standing_message_remove",
    WRITE,
    sending.remove_standing_message,
    AccountPayload,
    "Takes a standing message away.",
)
