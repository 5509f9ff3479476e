"""What DIGIT says and Duebook has no column for. One key of a row's metadata holds it."""

from collections.abc import Mapping
from datetime import tzinfo
from typing import Annotated, Any

from pydantic import AfterValidator

from billing.ids import public_id
from billing.inputs import Metadata
from gateways.digit import times
from models.accounts import Account
from models.demands import Demand

_KEY = "digit"


def _leaving_room(details: dict[str, Any]) -> dict[str, Any]:
    if _KEY in details:
        raise ValueError(f"The key '{_KEY}' is reserved")
    return details


AdditionalDetails = Annotated[Metadata, AfterValidator(_leaving_room)]


def metadata(additional_details: Mapping[str, Any] | None, kept: Mapping[str, Any]) -> Any:
    return {**(additional_details or {}), _KEY: dict(kept)}


def extra_fields_of(meta: Any) -> dict[str, Any]:
    """GraphQL can replace metadata with anything, so its shape is never assumed."""
    found = meta.get(_KEY) if isinstance(meta, dict) else None
    return found if isinstance(found, dict) else {}


def additional_details(meta: Any) -> Any:
    return {name: value for name, value in (meta or {}).items() if name != _KEY} or None


def bounds(demand: Demand, zone: tzinfo) -> tuple[int, int]:
    """A demand's period as it was sent, since DIGIT's modules compare these for equality."""
    kept = extra_fields_of(demand.meta)
    match kept.get("taxPeriodFrom"), kept.get("taxPeriodTo"):
        case int(start), int(end):
            return start, end
    return times.start_of(demand.period_from, zone), times.end_of(demand.period_to, zone)


def payer_id(demand: Demand | None, account: Account) -> Any:
    return (demand and extra_fields_of(demand.meta).get("payerUuid")) or public_id(account)
