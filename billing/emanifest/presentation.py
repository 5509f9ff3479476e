"""Facts about bills and manifests in EPA's terms, for GraphQL and REST alike."""

from datetime import datetime

from pydantic import BaseModel

from billing.emanifest.corrections import SiteChangeSource, SiteType
from models.base import Choice
from models.bills import Bill
from models.manifests import Manifest
from models.payments import PaymentMethod


class PaymentType(Choice):
    """The two ways to pay that EPA's services name."""

    CREDIT = "CREDIT", "A card."
    ACH = "ACH", "A direct debit."


class CollectionStatus(Choice):
    """How a paid bill's money was collected."""

    COLLECTED = "COLLECTED", "By a payment."
    MANUALLY_RECONCILED_COLLECTION = "MANUALLY_RECONCILED_COLLECTION", "Staff marked it paid."


class SiteChange(BaseModel):
    site_type: SiteType
    source: SiteChangeSource
    ris_ticket_number: str | None
    date_of_email: datetime | None
    explanation: str


_TYPES: dict[PaymentMethod | None, PaymentType] = {
    PaymentMethod.CARD: PaymentType.CREDIT,
    PaymentMethod.ACH: PaymentType.ACH,
}


def payment_type(bill: Bill) -> PaymentType | None:
    return _TYPES.get(bill.payment_method)


def collection_status(bill: Bill) -> CollectionStatus | None:
    if bill.paid_at is None:
        return None
    by_hand = bill.payment_method is None
    return (
        CollectionStatus.MANUALLY_RECONCILED_COLLECTION if by_hand else CollectionStatus.COLLECTED
    )


def site_change(manifest: Manifest) -> SiteChange | None:
    return SiteChange(**manifest.site_change) if manifest.site_change else None


def site_is_correct(manifest: Manifest) -> bool:
    return (manifest.site_change or {}).get("site_type") != SiteType.ORIGINAL_SITE
