"""Hazardous waste manifests, each of which is charged a fee."""

from datetime import date, datetime
from typing import TYPE_CHECKING, Any

from sqlalchemy import Index, UniqueConstraint, text

from models.base import AccountRow, Choice, json_column, ref, related

if TYPE_CHECKING:
    from models.accounts import Account
    from models.demands import Demand


class SubmissionType(Choice):
    """The form in which a manifest was submitted."""

    FULL_ELECTRONIC = "FULL_ELECTRONIC", "Electronic throughout."
    HYBRID = "HYBRID", "On paper at the generator, then electronic."
    DATA_IMAGE_5_COPY = "DATA_IMAGE_5_COPY", "A data file with a scan."
    IMAGE = "IMAGE", "A scan alone."


class OriginType(Choice):
    """The channel through which a manifest came."""

    WEB = "WEB", "The web application."
    SERVICE = "SERVICE", "The API."
    MAIL = "MAIL", "The post."


class Manifest(AccountRow, table=True):
    """A manifest's place on one account. Moving it retires this row and makes another."""

    demand_id: int = ref("demand")
    service: str
    tracking_number: str
    submission_type: SubmissionType
    origin_type: OriginType
    generator_site_id: str
    generator_signed_on: date | None = None
    certified_at: datetime
    live: bool = True
    site_change: Any | None = json_column()

    account: "Account" = related("Manifest.account_id")
    demand: "Demand" = related("Manifest.demand_id")

    constraints = (
        UniqueConstraint("demand_id"),
        Index(
            "manifest_billed_once",
            "tenant_id",
            "tracking_number",
            unique=True,
            postgresql_where=text("live"),
        ),
    )
