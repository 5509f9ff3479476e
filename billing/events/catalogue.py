"""The types of event, and filters on them. A type is the `action` given to `tx.audit`."""

from typing import Annotated

from pydantic import AfterValidator, Field

from billing.inputs import Key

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
# Holds for the events `t` that match `:types`, which is null for all.
MATCHES = "(:types::text[] is null or :types && array[t.type, split_part(t.type, '.', 1) || '.*'])"
