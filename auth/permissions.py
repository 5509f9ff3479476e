"""Permissions, and the roles that bundle them."""

from functools import cached_property

from pydantic import BaseModel, ConfigDict

from models.base import Choice


class Permission(Choice):
    """Something that a role may do."""

    SIGNED_IN = "SIGNED_IN", "Held by every valid token."
    ACCOUNT_READ = "ACCOUNT_READ", "See accounts, their people and their obligations."
    ACCOUNT_WRITE = "ACCOUNT_WRITE", "Create and change accounts, people and obligations."
    DEMAND_READ = "DEMAND_READ", "See demands."
    DEMAND_WRITE = "DEMAND_WRITE", "Raise, update and cancel demands."
    BILL_LOOKUP = "BILL_LOOKUP", "Call EPA's three services. They find nothing without BILL_READ."
    BILL_READ = "BILL_READ", "See bills that were issued."
    BILL_READ_INTERNAL = "BILL_READ_INTERNAL", "Also see ACTIVE bills and what only staff see."
    BILL_FETCH = "BILL_FETCH", "Fetch an account's current bill, which may issue a new one."
    BILL_WRITE = "BILL_WRITE", "Generate, complete, correct and cancel bills."
    BILL_REVISE = "BILL_REVISE", "Change what a complete bill asks for."
    BILL_RUN_READ = "BILL_RUN_READ", "See bill runs and their reports."
    BILL_RUN = "BILL_RUN", "Start bill runs, and act on all of a run's bills at once."
    PAYMENT_READ = "PAYMENT_READ", "See payments and refunds."
    PAYMENT_CREATE = "PAYMENT_CREATE", "Make payments. They wait as PENDING without PAYMENT_SETTLE."
    PAYMENT_SETTLE = "PAYMENT_SETTLE", "Say that a payment's money arrived, or did not."
    PAYMENT_MANAGE = "PAYMENT_MANAGE", "Reverse payments, record OUT_OF_BAND ones, and refund."
    AMENDMENT_READ = "AMENDMENT_READ", "See amendments and their documents."
    AMENDMENT_RAISE = "AMENDMENT_RAISE", "Raise and resubmit amendments, and upload documents."
    AMENDMENT_DECIDE = "AMENDMENT_DECIDE", "Approve, reject and send back amendments."
    AMENDMENT_CANCEL = "AMENDMENT_CANCEL", "Withdraw amendments; a customer only its own."
    IMPORT_WRITE = "IMPORT_WRITE", "Upload files of what it may create, and see its own imports."
    IMPORT_MANAGE = "IMPORT_MANAGE", "See everybody's imports, and purge their rows."
    LEDGER_READ = "LEDGER_READ", "See ledger entries and the trial balance."
    EXTRACT_READ = "EXTRACT_READ", "See and download print extracts and ledger extracts."
    EXTRACT_CREATE = "EXTRACT_CREATE", "Make print extracts and ledger extracts."
    AUDIT_READ = "AUDIT_READ", "See the audit trail."
    EVENT_READ = "EVENT_READ", "Read the feed of events about what one may see."
    WEBHOOK_MANAGE = "WEBHOOK_MANAGE", "Manage webhook endpoints, which are sent every event."
    KEY_MANAGE = "KEY_MANAGE", "Create, see and revoke keys with no more rights than one's own."
    CONFIG_READ = "CONFIG_READ", "Export the tenant's configuration."
    CONFIG_WRITE = "CONFIG_WRITE", "Apply a new configuration, roles included."
    PERIOD_CLOSE = "PERIOD_CLOSE", "Close accounting periods."
    CLOCK_ADVANCE = "CLOCK_ADVANCE", "Move a sandbox tenant's clock."


P = Permission

# A result links to other rows, so a permission brings the ones needed to read it.
_IMPLIES = {
    P.ACCOUNT_WRITE: [P.ACCOUNT_READ],
    P.DEMAND_READ: [P.ACCOUNT_READ],
    P.DEMAND_WRITE: [P.DEMAND_READ],
    P.BILL_READ: [P.DEMAND_READ, P.BILL_LOOKUP],
    P.BILL_READ_INTERNAL: [P.BILL_READ],
    P.BILL_FETCH: [P.BILL_READ],
    P.BILL_WRITE: [P.BILL_READ_INTERNAL],
    P.BILL_REVISE: [P.BILL_READ_INTERNAL],
    P.BILL_RUN_READ: [P.BILL_READ_INTERNAL],
    P.BILL_RUN: [P.BILL_RUN_READ, P.BILL_WRITE],
    P.PAYMENT_READ: [P.DEMAND_READ],
    P.PAYMENT_CREATE: [P.PAYMENT_READ],
    P.PAYMENT_SETTLE: [P.PAYMENT_READ],
    P.PAYMENT_MANAGE: [P.PAYMENT_SETTLE],
    P.AMENDMENT_READ: [P.DEMAND_READ],
    P.AMENDMENT_CANCEL: [P.AMENDMENT_READ],
    P.AMENDMENT_RAISE: [P.AMENDMENT_CANCEL],
    P.AMENDMENT_DECIDE: [P.AMENDMENT_CANCEL],
    P.IMPORT_MANAGE: [P.IMPORT_WRITE],
    P.LEDGER_READ: [P.ACCOUNT_READ],
    P.AUDIT_READ: [P.EVENT_READ],
    P.WEBHOOK_MANAGE: [P.AUDIT_READ, P.BILL_READ_INTERNAL],
    P.EXTRACT_READ: [P.BILL_READ_INTERNAL, P.LEDGER_READ],
    P.EXTRACT_CREATE: [P.EXTRACT_READ],
    P.CONFIG_WRITE: [P.CONFIG_READ],
}

# These reach every account, so a role or key that is limited to some never holds them.
TENANT_WIDE = frozenset(
    {
        P.CONFIG_READ,
        P.CONFIG_WRITE,
        P.BILL_RUN_READ,
        P.BILL_RUN,
        P.PERIOD_CLOSE,
        P.CLOCK_ADVANCE,
        P.IMPORT_MANAGE,
        P.WEBHOOK_MANAGE,
        P.EXTRACT_READ,
        P.EXTRACT_CREATE,
    }
)


class Role(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    permissions: frozenset[Permission] = frozenset()
    all_permissions: bool = False
    services: frozenset[str] | None = None
    own_accounts_only: bool = False

    @cached_property
    def granted(self) -> frozenset[Permission]:
        granted: set[Permission] = set()
        pending = list(Permission if self.all_permissions else self.permissions)
        while pending:
            permission = pending.pop()
            granted.add(permission)
            pending += _IMPLIES.get(permission, ())
        return frozenset(granted if self.services is None else granted - TENANT_WIDE)
