"""The types of event, and filters on them. A type is the `action` given to `tx.audit`."""

from typing import Annotated

from pydantic import AfterValidator, Field
from sqlalchemy import Text, cast, literal_column
from sqlalchemy.dialects.postgresql import ARRAY, array
from sqlmodel import col, func, or_

from billing.inputs import Key
from models.audit import Event
from models.db.statements import Condition, alias_of, as_text, constant, param

_HAPPENINGS = {
    "account": "created updated deactivated reactivated",
    "person": "added updated removed",
    "obligation": "created updated terms_set rebilled transferred",
    "term": "removed",
    "standing_message": "added removed",
    "demand": "created updated cancelled",
    "bill": "generated frozen completion_failed completed updated revised recalculated marked_paid"
    " late_fee_assessed late_fee_reversed sent_to_collections recalled_from_collections"
    " written_off message_added automatic_payment_stopped"
    " items_cancelled reopened cancelled deleted",
    "bill_item": "regenerated quantities_overridden frozen deleted cancel_started undone cancelled"
    " rebilled",
    "bill_run": "queued started finished failed",
    "import": "staged row_corrected row_discarded retried purged",
    "routing": "added updated sent failed",
    "print_extract": "created",
    "ledger_extract": "created",
    "payment": "pending settled failed cancelled dishonoured transferred recovered",
    "refund": "created",
    "amendment": "raised edited moved approved rejected cancelled consumed",
    "accounting_period": "closed",
    "tenant": "created",
    "configuration": "applied",
    "clock": "advanced",
    "api_key": "created revoked",
    "webhook_endpoint": "created updated disabled secret_rotated replayed deleted",
    "webhook_delivery": "replayed",
}
EVENT_TYPES = frozenset(
    f"{noun}.{verb}" for noun, verbs in _HAPPENINGS.items() for verb in verbs.split()
)


def _known(pattern: str) -> str:
    noun, _, verb = pattern.partition(".")
    if noun not in _HAPPENINGS:
        raise ValueError(f"An event type starts with one of: {', '.join(_HAPPENINGS)}")
    if verb != "*" and pattern not in EVENT_TYPES:
        verbs = ", ".join(_HAPPENINGS[noun].split())
        raise ValueError(f"After '{noun}.' comes * or one of: {verbs}")
    return pattern


# Such as `bill.completed`, or `bill.*`. A mistyped one is refused: it would silently match nothing.
Patterns = Annotated[
    list[Annotated[Key, AfterValidator(_known)]], Field(min_length=1, max_length=100)
]


def of_types(event: type[Event]) -> Condition:
    """Holds for the events that match the patterns in the parameter `types`, which is null for all."""
    types = cast(param("types"), ARRAY(Text))
    noun = func.split_part(event.type, literal_column("'.'"), constant(1))
    patterns = array([col(event.type), noun.concat(literal_column("'.*'"))])
    return or_(types.is_(None), types.overlap(patterns))


# `of_types` as text, for the events `t`.
MATCHES = f"({as_text(alias_of(Event, 't'), of_types(alias_of(Event, 't')))})"
