"""What the searches for ledger entries and audit events can filter by."""

from typing import Annotated, Any

from sqlalchemy import BindParameter
from sqlmodel import col, select

from billing.core.filters import OfAccount
from billing.core.search import Where
from billing.inputs import Day, IdOf, Key, Moment
from models.audit import AuditEvent
from models.bills import Bill
from models.db.statements import Condition
from models.ledger import BillSection, LedgerEntry, LedgerEntryKind, Posting


def _posts_to(code: BindParameter[Any]) -> Condition:
    return (
        select(Posting.id)
        .where(Posting.entry_id == LedgerEntry.id, Posting.distribution_code == code)
        .exists()
    )


class LedgerEntryFilter(OfAccount):
    """Which ledger entries to find. Every field given must match."""

    model = LedgerEntry
    ranges = (("accounting_date_from", "accounting_date_to"),)

    kind: Annotated[LedgerEntryKind | None, Where(lambda value: col(LedgerEntry.kind) == value)] = (
        None
    )
    """What the entry records."""
    bill: Annotated[
        Annotated[int, IdOf(Bill)] | None, Where(lambda value: col(LedgerEntry.bill_id) == value)
    ] = None
    """The bill that swept it in."""
    section: Annotated[
        BillSection | None, Where(lambda value: col(LedgerEntry.section) == value)
    ] = None
    """The line of that bill's summary that counts it."""
    hidden: Annotated[bool | None, Where(lambda value: col(LedgerEntry.hidden) == value)] = None
    """Whether the printed bill leaves it out."""
    distribution_code: Annotated[Key | None, Where(_posts_to)] = None
    """It has a posting to this code."""
    accounting_date_from: Annotated[
        Day | None, Where(lambda value: col(LedgerEntry.accounting_date) >= value)
    ] = None
    """Booked on or after this day."""
    accounting_date_to: Annotated[
        Day | None, Where(lambda value: col(LedgerEntry.accounting_date) <= value)
    ] = None
    """Booked on or before this day."""


class AuditEventFilter(OfAccount):
    """Which audit events to find. Every field given must match."""

    model = AuditEvent
    ranges = (("occurred_from", "occurred_to"),)

    subject: Annotated[
        Annotated[int, IdOf(None)] | None, Where(lambda value: col(AuditEvent.subject_id) == value)
    ] = None
    """The id of what was changed."""
    action: Annotated[Key | None, Where(lambda value: col(AuditEvent.action) == value)] = None
    """What was done, such as `payment.cancelled`."""
    actor_id: Annotated[Key | None, Where(lambda value: col(AuditEvent.actor_id) == value)] = None
    """The API id of the key that did it."""
    occurred_from: Annotated[
        Moment | None, Where(lambda value: col(AuditEvent.occurred_at) >= value)
    ] = None
    """At or after this time."""
    occurred_to: Annotated[
        Moment | None, Where(lambda value: col(AuditEvent.occurred_at) <= value)
    ] = None
    """At or before this time."""
