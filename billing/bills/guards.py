"""Gathers the facts that the lifecycle's rules ask about, and refuses what they forbid."""

from collections.abc import Sequence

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
from models.bills import Bill, BillItem

_PERMISSIONS = {
    BillAction.REVISE: Permission.BILL_REVISE,
    BillAction.WRITE_OFF: Permission.BILL_REVISE,
    BillAction.STOP_AUTOMATIC_PAYMENT: Permission.PAYMENT_CREATE,
}


async def facts_of(session: CallerContext, bills: Sequence[Bill]) -> list[BillFacts]:
    records = await session.db.records(
        """
        select b.id, array(select distinct status from bill_item where bill_id = b.id),
            b.id is not distinct from a.latest_bill_id,
            exists (select from bill o
                    where o.account_id = a.id and o.status = 'ACTIVE' and o.id <> b.id),
            coalesce(
                (select sum(amount) from payment p where p.account_id = a.id and p.status = 'PENDING')
                >= (select min(amount_due) from bill o
                    where o.account_id = a.id and o.amount_due > 0 and o.id <= b.id), false)
        from bill b join account a on a.id = b.account_id where b.id = any(:ids)
        """,
        ids=[bill.id for bill in bills],
    )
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
