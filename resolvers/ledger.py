"""The ledger and the audit trail."""

from datetime import date
from typing import Annotated, Any

from auth.permissions import Permission
from billing.core.filters import CreationOrder
from billing.ledger import accounting_periods, balances
from billing.ledger.filters import AuditEventFilter, LedgerEntryFilter
from gql.context import Info
from gql.fields import argument
from gql.root import Root
from gql.types.ledger import AccountingPeriodPayload, AuditEvent, LedgerEntry, TrialBalance

root = Root()

root.search(
    "ledger_entries",
    Permission.LEDGER_READ,
    LedgerEntry,
    LedgerEntryFilter,
    CreationOrder,
    "Finds ledger entries.",
)
root.search(
    "audit_events",
    Permission.AUDIT_READ,
    AuditEvent,
    AuditEventFilter,
    CreationOrder,
    "Finds who did what, and when.",
)


@root.query(Permission.LEDGER_READ, TrialBalance | None)
async def trial_balance(
    info: Info,
    since: Annotated[date | None, argument("The first accounting date to count.")] = None,
    as_of: Annotated[date | None, argument("The last accounting date to count.")] = None,
) -> Any:
    """Debits and credits by distribution code, over the accounts that the caller may see."""
    return await balances.trial_balance(info.context.session, since, as_of)


root.mutation(
    "accounting_period_close",
    Permission.PERIOD_CLOSE,
    accounting_periods.close,
    AccountingPeriodPayload,
    "Closes the books through a day. Nothing can be booked on or before it afterwards.",
    exclusive=True,
)
