"""Amendments, with their lines, evidence and history."""

from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Optional

from sqlalchemy import Index, UniqueConstraint, text

from models.base import (
    AccountRow,
    Choice,
    TenantRow,
    array_column,
    check,
    index,
    index_where_set,
    optional_ref,
    ref,
    related,
)

if TYPE_CHECKING:
    from models.accounts import Account, Obligation
    from models.bills import Bill
    from models.demands import Demand


class AmendmentStatus(Choice):
    """Where an amendment stands."""

    IN_WORKFLOW = "IN_WORKFLOW", "Awaiting a decision, or a resubmission."
    APPROVED = "APPROVED", "Approved, and waiting for the obligation's next demand."
    CONSUMED = "CONSUMED", "Its lines are on a demand."
    REJECTED = "REJECTED", "It was turned down."
    CANCELLED = "CANCELLED", "Withdrawn before it took effect."


class AmendmentReason(Choice):
    """The grounds for an amendment."""

    COURT_CASE_SETTLEMENT = "COURT_CASE_SETTLEMENT", "A court's order."
    ARREAR_WRITE_OFF = "ARREAR_WRITE_OFF", "Arrears written off."
    ONE_TIME_SETTLEMENT = "ONE_TIME_SETTLEMENT", "A one-time waiver."
    DCB_CORRECTION = "DCB_CORRECTION", "A correction of the demand, collection and balance record."
    REMISSION_FOR_PROPERTY_TAX = "REMISSION_FOR_PROPERTY_TAX", "A remission of property tax."
    OTHERS = "OTHERS", "Any other grounds."


class Amendment(AccountRow, table=True):
    obligation_id: int = ref("obligation", index=True)
    service: str
    number: str
    status: AmendmentStatus = AmendmentStatus.IN_WORKFLOW
    workflow_state: str | None = None
    reason: AmendmentReason
    reason_document_number: str | None = None
    effective_from: date | None = None
    effective_till: date | None = None
    amount: Decimal
    raised_by: str
    edited_by: Sequence[str] = array_column(str)
    # Who gave the approvals that still count, in order.
    approved_by: Sequence[str] = array_column(str)
    demand_id: int | None = optional_ref("demand")
    bill_id: int | None = optional_ref("bill")
    note_number: str | None = None
    # The account's name and address when the note was issued.
    recipient_name: str | None = None
    recipient_address: str | None = None
    consumed_at: datetime | None = None
    created_at: datetime
    updated_at: datetime

    account: "Account" = related("Amendment.account_id")
    obligation: "Obligation" = related("Amendment.obligation_id")
    demand: Optional["Demand"] = related("Amendment.demand_id")
    bill: Optional["Bill"] = related("Amendment.bill_id")
    lines: list["AmendmentLine"] = related("AmendmentLine.amendment_id")
    dues: list["AmendmentDue"] = related("AmendmentDue.amendment_id")
    steps: list["AmendmentStep"] = related("AmendmentStep.amendment_id")
    documents: list["Document"] = related("Document.amendment_id")

    constraints = (
        UniqueConstraint("tenant_id", "number"),
        index("tenant_id", "id"),
        index("account_id"),
        index("tenant_id", "workflow_state"),
        index("tenant_id", "note_number", where="note_number is not null"),
        index_where_set("bill_id"),
        Index(
            "amendment_one_in_workflow",
            "obligation_id",
            unique=True,
            postgresql_where=text("status = 'IN_WORKFLOW'"),
        ),
        check("consumed_by_a_demand", "(status = 'CONSUMED') = (demand_id is not null)"),
    )


class AmendmentLine(AccountRow, table=True):
    amendment_id: int = ref("amendment", index=True)
    service: str
    tax_head: str
    description: str | None = None
    amount: Decimal

    amendment: "Amendment" = related("AmendmentLine.amendment_id")


class AmendmentDue(AccountRow, table=True):
    """What the obligation owed on one head when the amendment was raised."""

    amendment_id: int = ref("amendment", index=True)
    service: str
    tax_head: str
    amount: Decimal

    amendment: "Amendment" = related("AmendmentDue.amendment_id")


class AmendmentStep(AccountRow, table=True):
    amendment_id: int = ref("amendment", index=True)
    service: str
    action: str
    from_state: str | None = None
    to_state: str | None = None
    amount: Decimal
    actor_id: str
    actor_name: str
    comment: str | None = None
    created_at: datetime

    amendment: "Amendment" = related("AmendmentStep.amendment_id")


class Upload(TenantRow, table=True):
    """A stored file. No query loads its content but the one that serves it."""

    actor_id: str
    media_type: str
    size: int
    sha256: str
    content: bytes
    attached: bool = False
    created_at: datetime

    constraints = (index("tenant_id", "actor_id", where="not attached"),)


class Document(AccountRow, table=True):
    amendment_id: int = ref("amendment", index=True)
    service: str
    document_type: str
    file_name: str
    upload_id: int | None = optional_ref("upload")
    external_id: str | None = None
    media_type: str | None = None
    size: int | None = None
    sha256: str | None = None
    # Evidence is never deleted: a resubmission only marks what it replaces.
    replaced: bool = False

    amendment: "Amendment" = related("Document.amendment_id")
    upload: Optional["Upload"] = related("Document.upload_id")

    constraints = (
        index_where_set("upload_id"),
        check("stored_or_external", "(upload_id is null) <> (external_id is null)"),
    )
