"""The tables, their migrations, and the way rows are read and written."""

import duebook_compat  # noqa: F401

# Importing the package declares every table, so the metadata is never partial.
from models.accounts import Account, Obligation, Person, Term
from models.amendments import (
    Amendment,
    AmendmentDue,
    AmendmentLine,
    AmendmentStep,
    Document,
    Upload,
)
from models.audit import AuditEvent, Event, IdempotencyRecord
from models.bills import Bill, BillDue, BillItem, Revision
from models.demands import Demand, DemandLine, ReversedAmount
from models.extracts import ExtractedEntry, LedgerExtract, PrintedCopy, PrintExtract, TemplateFile
from models.imports import Import, ImportMark, ImportRow
from models.late_fees import LateFee, Recalculation
from models.ledger import LedgerEntry, Posting
from models.manifests import Manifest
from models.numbers import NumberCounter, NumberFloor, SpareNumber
from models.payments import Allocation, Payment, Refund
from models.runs import BillRun, BillRunChunk, BillRunException, CycleTurn
from models.sending import Routing, StandingMessage
from models.tenants import AccessToken, ApiKey, Configuration, Tenant
from models.update_calls import UpdateCall
from models.verifications import Verification
from models.webhooks import WebhookDelivery, WebhookEndpoint

__all__ = [
    "AccessToken",
    "Account",
    "Allocation",
    "Amendment",
    "AmendmentDue",
    "AmendmentLine",
    "AmendmentStep",
    "ApiKey",
    "AuditEvent",
    "Bill",
    "BillDue",
    "BillItem",
    "BillRun",
    "BillRunChunk",
    "BillRunException",
    "Configuration",
    "CycleTurn",
    "Demand",
    "DemandLine",
    "Document",
    "Event",
    "ExtractedEntry",
    "IdempotencyRecord",
    "Import",
    "ImportMark",
    "ImportRow",
    "LateFee",
    "LedgerEntry",
    "LedgerExtract",
    "Manifest",
    "NumberCounter",
    "NumberFloor",
    "Obligation",
    "Payment",
    "Person",
    "Posting",
    "PrintExtract",
    "PrintedCopy",
    "Recalculation",
    "Refund",
    "ReversedAmount",
    "Revision",
    "Routing",
    "SpareNumber",
    "StandingMessage",
    "TemplateFile",
    "Tenant",
    "Term",
    "UpdateCall",
    "Upload",
    "Verification",
    "WebhookDelivery",
    "WebhookEndpoint",
]
