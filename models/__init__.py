"""The tables, their migrations, and the way rows are read and written."""

# Importing the package declares every table, so the metadata is never partial.
from models.accounts import Account, Obligation, Person
from models.audit import AuditEvent, IdempotencyRecord
from models.bills import Bill, BillDue, BillItem, Revision
from models.demands import Demand, DemandLine
from models.ledger import LedgerEntry, Posting
from models.payments import Allocation, Payment, Refund
from models.tenants import AccessToken, ApiKey, Configuration, Tenant

__all__ = [
    "AccessToken",
    "Account",
    "Allocation",
    "ApiKey",
    "AuditEvent",
    "Bill",
    "BillDue",
    "BillItem",
    "Configuration",
    "Demand",
    "DemandLine",
    "IdempotencyRecord",
    "LedgerEntry",
    "Obligation",
    "Payment",
    "Person",
    "Posting",
    "Refund",
    "Revision",
    "Tenant",
]
