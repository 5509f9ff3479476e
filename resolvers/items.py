"""Bill items, and the rates that price them."""

from auth.permissions import Permission
from billing.bills.filters import BillingExceptionFilter, BillItemFilter, BillItemOrder
from billing.bills.items import actions as item_actions
from billing.bills.items import rate_check
from billing.core.filters import CreationOrder
from gql.root import Root
from gql.types.bills import BillsPayload
from gql.types.items import BillingException, BillItem, BillItemsPayload, RateCheck

root = Root()
WRITE = Permission.BILL_WRITE

root.search(
    "bill_items", Permission.BILL_READ, BillItem, BillItemFilter, BillItemOrder, "Finds bill items."
)
root.search(
    "billing_exceptions",
    Permission.BILL_READ_INTERNAL,
    BillingException,
    BillingExceptionFilter,
    CreationOrder,
    "Finds the items that could not be priced, and the bills that could not be completed.",
)
root.lookup(
    "rate_check",
    Permission.BILL_READ_INTERNAL,
    rate_check.check,
    RateCheck,
    "Prices a period, and stores nothing.",
)

root.mutation(
    "bill_item_regenerate",
    WRITE,
    item_actions.regenerate,
    BillItemsPayload,
    "Prices items again, from their obligations' terms as they are now. Overrides are dropped.",
)
root.mutation(
    "bill_item_override_quantities",
    WRITE,
    item_actions.override_quantities,
    BillItemsPayload,
    "Prices items again with other quantities. Prefer to correct the obligation's.",
)
root.mutation(
    "bill_item_freeze",
    WRITE,
    item_actions.freeze,
    BillItemsPayload,
    "Posts items to the ledger. Freezing a rebill cancels the item that it replaces.",
)
root.mutation(
    "bill_item_delete",
    WRITE,
    item_actions.delete,
    BillsPayload,
    "Deletes items that were never frozen. What they held is billed next time.",
)
root.mutation(
    "bill_item_cancel",
    WRITE,
    item_actions.cancel,
    BillItemsPayload,
    "Reverses frozen items; what they collected becomes credit. The reason's `bill_again` says"
    " whether their demands go on the next bill or are cancelled too.",
)
root.mutation(
    "bill_item_undo",
    WRITE,
    item_actions.undo,
    BillItemsPayload,
    "Makes PENDING_CANCEL items FROZEN again, and deletes their rebills.",
)
root.mutation(
    "bill_item_rebill",
    WRITE,
    item_actions.rebill,
    BillItemsPayload,
    "Cancels frozen items and prices their periods again.",
)
root.mutation(
    "obligation_rebill",
    WRITE,
    item_actions.rebill_obligation,
    BillItemsPayload,
    "Cancels, rebills and freezes an obligation's frozen items, in date order.",
)
