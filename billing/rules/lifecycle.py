"""What may be done to a bill or an item. Mutations and `availableActions` both read this."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from billing.errors import Code, UserErrorCode
from models.base import Choice
from models.bills import AutomaticPaymentStatus, Bill, BillItem, BillStatus
from models.bills import BillItemStatus as Item


class BillAction(Choice):
    """Something that staff can do to a bill."""

    GENERATE = "GENERATE", "`billGenerate` adds items to it."
    FREEZE = "FREEZE", "`billFreeze`"
    COMPLETE = "COMPLETE", "`billComplete`"
    CANCEL_FROZEN = "CANCEL_FROZEN", "`billCancelFrozen`"
    REOPEN = "REOPEN", "`billReopen`"
    DELETE = "DELETE", "`billDelete`"
    CANCEL = "CANCEL", "`billCancel`"
    REVISE = "REVISE", "`billRevise`, to raise or lower it."
    WRITE_OFF = "WRITE_OFF", "`billWriteOff`"
    STOP_AUTOMATIC_PAYMENT = "STOP_AUTOMATIC_PAYMENT", "`billStopAutomaticPayment`"
    ADD_MESSAGE = "ADD_MESSAGE", "`billAddMessage`"
    REPRINT = "REPRINT", "`billReprint`"


class BillItemAction(Choice):
    """Something that staff can do to a bill item."""

    REGENERATE = "REGENERATE", "`billItemRegenerate`"
    OVERRIDE_QUANTITIES = "OVERRIDE_QUANTITIES", "`billItemOverrideQuantities`"
    FREEZE = "FREEZE", "`billItemFreeze`"
    DELETE = "DELETE", "`billItemDelete`"
    START_CANCEL = "START_CANCEL", "`billItemCancel` with `freeze: false`."
    UNDO = "UNDO", "`billItemUndo`"
    CANCEL = "CANCEL", "`billItemCancel`"
    REBILL = "REBILL", "`billItemRebill`"


@dataclass(frozen=True)
class BillFacts:
    bill: Bill
    # The statuses that its items have.
    items: frozenset[str]
    latest: bool
    another_is_active: bool
    freeze_at_will: bool
    # Whether pending payments would clear this bill, or an earlier one that it carries.
    payment_pending: bool = False


@dataclass(frozen=True)
class ItemFacts:
    item: BillItem
    bill: Bill
    freeze_at_will: bool


F = TypeVar("F")


@dataclass(frozen=True)
class Need(Generic[F]):
    holds: Callable[[F], bool]
    otherwise: str
    code: UserErrorCode = Code.INVALID_STATE


def unmet(needs: Sequence[Need[F]], facts: F) -> Need[F] | None:
    return next((need for need in needs if not need.holds(facts)), None)


def _no_item(*statuses: Item) -> Need[BillFacts]:
    message = f"It has an item that is {' or '.join(statuses)}."
    return Need(lambda f: f.items.isdisjoint(statuses), message)


def _some_item(status: Item) -> Need[BillFacts]:
    return Need(lambda f: status in f.items, f"It has no {status} item.")


_AT_COMPLETION = "This tenant freezes items when their bill is completed."
_ACTIVE = Need[BillFacts](lambda f: f.bill.status is BillStatus.ACTIVE, "It is not ACTIVE.")
_COMPLETE = Need[BillFacts](lambda f: f.bill.is_issued, "It is not complete, or was cancelled.")
_LATEST = Need[BillFacts](
    lambda f: f.latest, "It is not the account's latest bill.", Code.NOT_LATEST_BILL
)
_NOT_WRITTEN_OFF = Need[BillFacts](
    lambda f: not f.bill.given_up, "It is written off, or with a collector."
)
_NOT_BEING_PAID = Need[BillFacts](
    lambda f: f.bill.status is not BillStatus.IN_PROGRESS,
    "A payment for it is pending. Settle or fail that first.",
)
NO_ITEM_IN_ERROR = _no_item(Item.ERROR)

BILL_NEEDS: Mapping[BillAction, Sequence[Need[BillFacts]]] = {
    BillAction.GENERATE: [_ACTIVE],
    BillAction.FREEZE: [
        Need(lambda f: f.freeze_at_will, _AT_COMPLETION),
        _some_item(Item.FREEZABLE),
        _no_item(Item.ERROR, Item.INCOMPLETE, Item.PENDING_CANCEL),
    ],
    BillAction.COMPLETE: [
        _ACTIVE,
        NO_ITEM_IN_ERROR,
        _no_item(Item.INCOMPLETE),
        Need(
            lambda f: not f.freeze_at_will or f.items <= {Item.FROZEN, Item.CANCELLED},
            "This tenant freezes at will, and not every item is FROZEN or CANCELLED.",
        ),
    ],
    BillAction.CANCEL_FROZEN: [_NOT_WRITTEN_OFF, _some_item(Item.FROZEN)],
    BillAction.REOPEN: [
        _COMPLETE,
        _NOT_WRITTEN_OFF,
        _LATEST,
        Need(
            lambda f: f.bill.automatic_payment_status is not AutomaticPaymentStatus.SENT,
            "Its automatic payment has gone to the bank.",
        ),
        Need(lambda f: not f.another_is_active, "The account has another bill that is ACTIVE."),
    ],
    BillAction.DELETE: [
        _ACTIVE,
        _no_item(Item.FROZEN, Item.PENDING_CANCEL, Item.CANCELLED),
        Need(lambda f: f.bill.number is None, "It has been complete before."),
    ],
    BillAction.CANCEL: [_COMPLETE, _LATEST, _NOT_WRITTEN_OFF, _NOT_BEING_PAID],
    BillAction.REVISE: [_COMPLETE, _LATEST, _NOT_WRITTEN_OFF],
    BillAction.WRITE_OFF: [
        _COMPLETE,
        Need(lambda f: f.bill.amount_due > 0, "Nothing is due on it."),
        # Bills carry each other's debt, so a payment for one is a payment for the later ones.
        Need(
            lambda f: not f.payment_pending,
            "A pending payment covers its debt. Settle or fail that first.",
        ),
    ],
    BillAction.STOP_AUTOMATIC_PAYMENT: [
        Need(
            lambda f: f.bill.automatic_payment_status is AutomaticPaymentStatus.SCHEDULED,
            "No automatic payment is scheduled for it.",
        )
    ],
    BillAction.ADD_MESSAGE: [
        Need(
            lambda f: f.latest or f.bill.status is BillStatus.ACTIVE,
            "It is neither ACTIVE nor the account's latest bill.",
            Code.NOT_LATEST_BILL,
        )
    ],
    BillAction.REPRINT: [_COMPLETE],
}


def _is(*statuses: Item) -> Need[ItemFacts]:
    return Need(lambda f: f.item.status in statuses, f"It is not {' or '.join(statuses)}.")


_UNPOSTED = _is(Item.INCOMPLETE, Item.ERROR, Item.FREEZABLE)
_BILL_STANDS = Need[ItemFacts](
    lambda f: not f.bill.given_up, "Its bill is written off, or with a collector."
)

ITEM_NEEDS: Mapping[BillItemAction, Sequence[Need[ItemFacts]]] = {
    BillItemAction.REGENERATE: [_UNPOSTED],
    BillItemAction.OVERRIDE_QUANTITIES: [
        _is(Item.ERROR, Item.FREEZABLE),
        Need(lambda f: f.item.quantities is not None, "No rate prices it."),
    ],
    BillItemAction.FREEZE: [
        _is(Item.FREEZABLE),
        # A rebill may be on a complete bill, which no completion would ever freeze.
        Need(lambda f: f.freeze_at_will or f.item.rebill_of_id is not None, _AT_COMPLETION),
        _BILL_STANDS,
    ],
    BillItemAction.DELETE: [_UNPOSTED],
    BillItemAction.START_CANCEL: [_is(Item.FROZEN), _BILL_STANDS],
    BillItemAction.UNDO: [_is(Item.PENDING_CANCEL)],
    BillItemAction.CANCEL: [_is(Item.FROZEN, Item.PENDING_CANCEL), _BILL_STANDS],
    BillItemAction.REBILL: [_is(Item.FROZEN), _BILL_STANDS],
}
