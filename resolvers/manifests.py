"""Manifests, and the three lookups of EPA's billing services."""

from typing import Annotated, Any

from auth.permissions import Permission
from billing.core.paging import PageRequest
from billing.emanifest import bill_search as searching
from billing.emanifest import corrections, lookups, recording
from gql.connections import Connection
from gql.context import Info
from gql.fields import After, First, PageNumber, argument
from gql.root import Root
from gql.types.bills import Bill, BillLookup
from gql.types.demands import DemandPayload, DemandsPayload
from models.bills import BillStatus

root = Root()
LOOKUP, WRITE = Permission.BILL_LOOKUP, Permission.DEMAND_WRITE

BillingAccount = Annotated[str, argument("The account's number.")]


@root.query(LOOKUP, BillLookup | None, on_bad_token=lookups.token_error)
async def bill_lookup(
    info: Info,
    billing_account: BillingAccount,
    bill_id: Annotated[str | None, argument("The bill's `billId`. It is tried first.")] = None,
    month_year: Annotated[str | None, argument("The month of activity, as MM/YYYY.")] = None,
) -> Any:
    """One bill, with a report of how it was found. Errors carry EPA's codes."""
    return await lookups.lookup(info.context.session, billing_account, bill_id, month_year)


@root.query(LOOKUP, Connection[Bill] | None, on_bad_token=lookups.token_error)
async def bill_history(
    info: Info,
    billing_account: BillingAccount,
    start_month_year: Annotated[str | None, argument("The first month, as MM/YYYY.")] = None,
    end_month_year: Annotated[str | None, argument("The last month, as MM/YYYY.")] = None,
    first: First = None,
    after: After = None,
) -> Any:
    """An account's bills, oldest first. A bad month is left out, with a warning."""
    session, request = info.context.session, PageRequest(first, after)
    return await lookups.history(
        session, billing_account, start_month_year, end_month_year, request
    )


@root.query(LOOKUP, Connection[Bill] | None, on_bad_token=lookups.token_error)
async def bill_search(
    info: Info,
    billing_account: Annotated[str | None, argument("The account's number.")] = None,
    bill_status: Annotated[BillStatus | None, argument("Any but ACTIVE and CANCELLED.")] = None,
    start_date: Annotated[str | None, argument("Required. Updated since this ISO time.")] = None,
    end_date: Annotated[str | None, argument("Required. Updated by the end of this day.")] = None,
    amount_changed: Annotated[bool | None, argument("True finds only changed totals.")] = None,
    page_number: PageNumber = None,
    first: First = None,
    after: After = None,
) -> Any:
    """Issued bills, by the time of their last change. A bad date gives way, with a warning."""
    criteria = searching.Criteria(
        billing_account, bill_status, start_date, end_date, amount_changed
    )
    request = PageRequest(first, after, page_number=page_number)
    return await searching.search(info.context.session, criteria, request)


root.mutation(
    "manifest_record",
    WRITE,
    recording.record,
    DemandPayload,
    "Prices a manifest, and puts it on the month's ACTIVE bill.",
)
root.mutation(
    "manifest_record_many",
    WRITE,
    recording.record_many,
    DemandsPayload,
    "Records several manifests, or none.",
)
root.mutation(
    "manifest_move",
    Permission.BILL_WRITE,
    corrections.move,
    DemandPayload,
    "Moves a manifest to another facility's ACTIVE bill, and recalculates the bills that had it.",
)
root.mutation(
    "manifest_withdraw",
    Permission.BILL_WRITE,
    corrections.withdraw,
    DemandPayload,
    "Cancels a manifest's fee, and recalculates the bills that had it.",
)
