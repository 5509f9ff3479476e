"""Numbered extracts. Each keeps what it needs to be written again."""

from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from sqlalchemy import UniqueConstraint

from models.base import AccountRow, TenantRow, array_column, check, index, json_column, ref, related
from models.sending import RouteMethod

if TYPE_CHECKING:
    from models.bills import Bill
    from models.ledger import LedgerEntry
    from models.sending import Routing


class Extract(TenantRow):
    number: int
    # It reached its limit, and left the rest for the next one.
    more_waiting: bool = False
    created_by: str
    created_at: datetime


class PrintExtract(Extract, table=True):
    routing_count: int = 0
    copy_count: int = 0
    # Set by the first whole download: the ZIP's digest, and that of each template by its name.
    sha256: str | None = None
    templates: Any | None = json_column()

    copies: list["PrintedCopy"] = related("PrintedCopy.extract_id")

    constraints = (UniqueConstraint("tenant_id", "number"), index("tenant_id", "id"))


class PrintedCopy(AccountRow, table=True):
    """A routing as it was when its extract was made."""

    extract_id: int = ref("print_extract")
    routing_id: int = ref("routing")
    bill_id: int = ref("bill", index=True)
    file_name: str
    method: RouteMethod
    copies: int
    inserts: Sequence[str] = array_column(str)
    # What the template is given.
    data: Any = json_column()

    extract: "PrintExtract" = related("PrintedCopy.extract_id")
    bill: "Bill" = related("PrintedCopy.bill_id")
    routing: "Routing" = related("PrintedCopy.routing_id")

    constraints = (UniqueConstraint("routing_id"), index("extract_id", "id"))


class TemplateFile(TenantRow, table=True):
    """A file that a print extract was typeset with. Extracts share those that did not change."""

    sha256: str
    content: bytes

    constraints = (UniqueConstraint("tenant_id", "sha256"),)


class LedgerExtract(Extract, table=True):
    through: date
    # Every entry that will ever be booked up to this day is in this extract or an earlier one.
    complete_through: date | None = None
    entry_count: int
    debits: Decimal
    credits: Decimal

    constraints = (
        UniqueConstraint("tenant_id", "number"),
        index("tenant_id", "id"),
        check("balanced", "debits = credits"),
    )


class ExtractedEntry(TenantRow, table=True):
    # Not a foreign key: the extract is written after its entries, with their totals.
    extract_id: int
    entry_id: int = ref("ledger_entry")

    entry: "LedgerEntry" = related("ExtractedEntry.entry_id")

    constraints = (UniqueConstraint("entry_id"), index("extract_id", "entry_id"))
