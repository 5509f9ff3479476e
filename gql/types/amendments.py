"""Amendments, and what the screen that raises one needs."""

from datetime import date, datetime
from decimal import Decimal
from types import SimpleNamespace
from typing import Any

import strawberry
from sqlmodel import col

import models
from billing.amendments import actions, documents, eligibility
from billing.amendments.eligibility import Standing
from billing.ids import encode_id, public_id
from gql.context import Info
from gql.fields import Node, belongs_to, computed, field, has_many, node, object_type
from gql.payloads import Payload
from gql.types import catalogue
from gql.types.accounts import Account, Obligation
from gql.types.bills import Bill
from gql.types.demands import Demand
from models.amendments import AmendmentReason, AmendmentStatus
from models.base import Choice


class NoteKind(Choice):
    """The direction of an amendment's note."""

    CREDIT_NOTE = "CREDIT_NOTE", "The amendment lowers what is owed."
    DEBIT_NOTE = "DEBIT_NOTE", "The amendment raises what is owed."


@object_type
class HeadAmount:
    """An amount on a tax head."""

    tax_head: catalogue.TaxHead = catalogue.tax_head()
    amount: Decimal = field("The amount.")


@object_type
class AmendmentLine(HeadAmount):
    """A change to one tax head: negative for a reduction."""

    description: str | None = field("What the bill calls it, if not the head's name.")


@object_type
class AmendmentStep:
    """Something that was done to an amendment."""

    action: str = field("A workflow action, or CONSUME when a later demand took it in.")
    from_state: str | None = field("The workflow state before.")
    to_state: str | None = field("The workflow state after.")
    amount: Decimal = field("The amendment's amount at that moment.")
    actor_id: str = field("The id of the caller who took the step.")
    actor_name: str = field("The name of the caller who took the step.")
    comment: str | None = field("The comment that was given with the step.")
    created_at: datetime = field("The time at which the step was taken.", name="createdDate")


@object_type
class AmendmentNote:
    """The numbered record of an amendment that took effect."""

    note_number: str = field("In the tenant's format.", name="number")
    consumed_at: datetime = field("When the amendment was consumed.", name="issuedDate")

    @computed
    @staticmethod
    def kind(root: models.Amendment) -> NoteKind:
        """Whether it is a credit note or a debit note."""
        return NoteKind.CREDIT_NOTE if root.amount < 0 else NoteKind.DEBIT_NOTE

    @computed
    @staticmethod
    def amount(root: models.Amendment) -> Decimal:
        """Never negative: `kind` gives the direction."""
        return abs(root.amount)

    @computed
    @staticmethod
    def pdf_url(root: models.Amendment) -> str:
        """The path to download it from as a PDF, with the same token."""
        return f"/notes/{public_id(root)}.pdf"


@object_type
class Document:
    """A piece of evidence."""

    document_type: str = field("Its type, or subtype.")
    file_name: str = field("Its name.")
    external_id: str | None = field("Its id in another store, if it is not stored here.")
    media_type: str | None = field("What its content was found to be, if it is stored here.")
    size: int | None = field("Its length in bytes.")
    sha256: str | None = field("The SHA-256 of its content, in hexadecimal.")

    @computed
    @staticmethod
    def upload_id(root: models.Document) -> strawberry.ID | None:
        """Give this again to keep the file in a resubmission."""
        return strawberry.ID(encode_id("Upload", root.upload_id)) if root.upload_id else None

    @computed
    @staticmethod
    def url(root: models.Document) -> str | None:
        """The path to download it from, with the same token."""
        return f"/documents/{public_id(root)}" if root.upload_id else None


@node(models.Amendment)
class Amendment(Node):
    """A request to change what an obligation owes."""

    number: str = field("In the tenant's format.")
    account: Account = belongs_to(models.Account, "account_id", "The account.")
    obligation: Obligation = belongs_to(models.Obligation, "obligation_id", "The obligation.")
    status: AmendmentStatus = field("The status of the amendment.")
    workflow_state: str | None = field("Its state in the tenant's workflow, unless that is off.")
    reason: AmendmentReason = field("The grounds.")
    reason_document_number: str | None = field("The number of the order behind it.")
    effective_from: date | None = field("When that order takes effect.")
    effective_till: date | None = field("When that order lapses.")
    amount: Decimal = field("The sum of its lines: negative for a reduction.")
    lines: list[AmendmentLine] = has_many(models.AmendmentLine, "amendment_id", "Its changes.")
    dues_when_raised: list[HeadAmount] = has_many(
        models.AmendmentDue, "amendment_id", "What was owed by head when it was raised."
    )
    documents: list[Document] = has_many(
        models.Document, "amendment_id", "Its evidence.", where=~col(models.Document.replaced)
    )
    replaced_documents: list[Document] = has_many(
        models.Document,
        "amendment_id",
        "The evidence that resubmissions replaced.",
        where=col(models.Document.replaced).is_(True),
    )
    steps: list[AmendmentStep] = has_many(
        models.AmendmentStep, "amendment_id", "The steps of its workflow, oldest first."
    )
    amended_demand: Demand | None = belongs_to(
        models.Demand, "demand_id", "The demand that took it in."
    )
    revised_bill: Bill | None = belongs_to(
        models.Bill, "bill_id", "The bill that it revised, if the demand was billed."
    )
    created_at: datetime = field("When it was raised.", name="createdDate")
    updated_at: datetime = field("When it last changed.", name="updatedDate")

    @computed
    @staticmethod
    def note(root: models.Amendment) -> AmendmentNote | None:
        """Its credit or debit note, once it is consumed."""
        return root if root.note_number else None  # type: ignore[return-value]

    @computed
    @staticmethod
    def available_actions(root: models.Amendment, info: Info) -> list[str]:
        """What this caller may do to it now, as actions for `amendmentAct`."""
        return actions.available_actions(info.context.session, root)


@object_type
class Obstacle:
    """Why something cannot be done now."""

    code: str = field("The code that the mutation would give.")
    message: str = field("The reason, in a sentence.")


@object_type
class AmendmentReasonOption:
    """A reason that the tenant takes."""

    reason: AmendmentReason = field("The value for `amendmentCreate`.")
    name: str = field("What to call it.")
    documents: list[str] = field("The types of document that it needs.")


def _obstacles(root: Standing, info: Info) -> Any:
    """Why it may not. Empty if it may."""
    if eligibility.may_raise(info.context.session, root.obligation.service):
        return root.obstacles
    return [Obstacle(code="FORBIDDEN", message="You may not raise amendments."), *root.obstacles]


def _dues(root: Standing) -> Any:
    """What is owed by head, billed or not."""
    service = root.obligation.service
    return [SimpleNamespace(service=service, tax_head=h, amount=a) for h, a in root.dues.items()]


@object_type
class AmendmentOptions:
    """All that a screen needs to raise an amendment on one obligation."""

    obligation: Obligation = field("The obligation.")
    obstacles: list[Obstacle] = computed(_obstacles)
    amount_due: Decimal = field("What is owed, billed or not.")
    dues: list[HeadAmount] = computed(_dues)

    @computed
    @staticmethod
    def allowed(root: Standing, info: Info) -> bool:
        """Whether this caller may raise one now."""
        return not _obstacles(root, info)

    @computed
    @staticmethod
    def tax_heads(root: Standing, info: Info) -> list[catalogue.TaxHead]:
        """The heads that can be amended, the ad hoc ones among them."""
        config, service = info.context.session.config, root.obligation.service
        heads = config.services[service].tax_heads
        return [catalogue.TaxHead.of(config, service, h) for h in heads if heads[h].amendable]

    @computed
    @staticmethod
    def reasons(info: Info) -> list[AmendmentReasonOption]:
        """The reasons, each with its documents."""
        return [
            AmendmentReasonOption(reason=reason, name=rule.name, documents=list(rule.documents))
            for reason, rule in info.context.session.config.amendments.reasons.items()
        ]

    @computed
    @staticmethod
    def media_types() -> list[str]:
        """What `POST /documents` takes."""
        return list(documents.SIGNATURES)

    @computed
    @staticmethod
    def max_document_bytes() -> int:
        """The largest file that it takes."""
        return documents.MAX_DOCUMENT_BYTES


@object_type
class AmendmentPayload(Payload):
    """The result of an action on an amendment."""

    amendment: Amendment | None = belongs_to(models.Amendment, "amendment", "The amendment.")
