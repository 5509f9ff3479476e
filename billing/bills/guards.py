"""Gathers the facts that the lifecycle's rules ask about, and refuses what they forbid."""

from collections.abc import Sequence

from sqlalchemy import false
from sqlalchemy.orm import aliased
from sqlmodel import col, func, select

from auth.permissions import Permission
from billing.config.tenant import Freeze
from billing.core.session import CallerContext
from billing.core.transaction import Transaction
from billing.errors import Refusal
from billing.rules.lifecycle import (
    BILL_NEEDS,
    ITEM_NEEDS,
    BillAction,
    BillFacts,
    BillItemAction,
    ItemFacts,
    unmet,
)
from models.accounts import Account
from models.bills import Bill, BillItem, BillStatus
from models.db.statements import is_in, param
from models.payments import Payment, PaymentStatus

_PERMISSIONS = {
    BillAction.REVISE: Permission.BILL_REVISE,
    BillAction.WRITE_OFF: Permission.BILL_REVISE,
    BillAction.STOP_AUTOMATIC_PAYMENT: Permission.PAYMENT_CREATE,
}

_other = aliased(Bill, name="other")
_statuses = select(BillItem.status).where(BillItem.bill_id == Bill.id).distinct()
_pending = select(func.sum(Payment.amount)).where(
    Payment.account_id == Account.id, Payment.status == PaymentStatus.PENDING
)
_least_due = select(func.min(_other.amount_due)).where(
    _other.account_id == Account.id, _other.amount_due > 0, _other.id <= Bill.id
)
_another_active = select(_other.id).where(
    _other.account_id == Account.id, _other.status == BillStatus.ACTIVE, _other.id != Bill.id
)
_FACTS = (
    select(Bill.id)
    .add_columns(
        func.array(_statuses.scalar_subquery()),
        col(Bill.id).is_not_distinct_from(Account.latest_bill_id),
        _another_active.exists(),
        func.coalesce(_pending.scalar_subquery() >= _least_due.scalar_subquery(), false()),
    )
    .join(Account, col(Account.id) == Bill.account_id)
    .where(is_in(Bill.id, param("ids")))
)


async def facts_of(session: CallerContext, bills: Sequence[Bill]) -> list[BillFacts]:
    records = await session.db.records(_FACTS, ids=[bill.id for bill in bills])
    found = {record[0]: record[1:] for record in records}
    at_will = session.config.billing.freeze is Freeze.AT_WILL
    facts = []
    for bill in bills:
        # It may have been deleted meanwhile.
        statuses, latest, another, pending = found.get(bill.id, ((), False, False, False))
        facts.append(BillFacts(bill, frozenset(statuses), latest, another, at_will, pending))
    return facts


def bill_actions(
    session: CallerContext, facts: BillFacts, services: Sequence[str]
) -> list[BillAction]:
    return [
        action
        for action, needs in BILL_NEEDS.items()
        if session.caller.may(_PERMISSIONS.get(action, Permission.BILL_WRITE), services)
        and unmet(needs, facts) is None
    ]


def item_actions(
    session: CallerContext, item: BillItem, bill: Bill, services: Sequence[str]
) -> list[BillItemAction]:
    if not session.caller.may(Permission.BILL_WRITE, services):
        return []
    facts = _item_facts(session, item, bill)
    return [action for action, needs in ITEM_NEEDS.items() if unmet(needs, facts) is None]


async def check_bill(tx: Transaction, bill: Bill, action: BillAction) -> None:
    await tx.flush()
    [facts] = await facts_of(tx.session, [bill])
    if need := unmet(BILL_NEEDS[action], facts):
        raise Refusal(need.code, f"The bill does not allow {action}. {need.otherwise}", "id")


def check_item(tx: Transaction, item: BillItem, bill: Bill, action: BillItemAction) -> None:
    if need := unmet(ITEM_NEEDS[action], _item_facts(tx.session, item, bill)):
        message = f"This {item.status} item does not allow {action}. {need.otherwise}"
        raise Refusal(need.code, message)


def _item_facts(session: CallerContext, item: BillItem, bill: Bill) -> ItemFacts:
    return ItemFacts(item, bill, session.config.billing.freeze is Freeze.AT_WILL)
