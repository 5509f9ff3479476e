"""Which payments a refund gives back."""

from collections import defaultdict
from decimal import Decimal

from sqlalchemy import false
from sqlmodel import and_, col, func, select

from auth.errors import Forbidden
from auth.permissions import Permission
from billing.books import allocation
from billing.books.book import Book, Books
from billing.rules.money import total
from models.base import ZERO
from models.db.statements import is_in, param
from models.demands import Demand, DemandKind, DemandStatus
from models.payments import Allocation, Payment, Refund

_REFUNDED = (
    select(Allocation.payment_id, func.sum(Allocation.amount))
    .join_from(Refund, Allocation, col(Allocation.demand_id) == Refund.demand_id)
    .where(Refund.account_id == param("account"), col(Allocation.payment_id).is_not(None))
    .group_by(col(Allocation.payment_id))
)

_IS_OWN_CHARGE = and_(
    Demand.account_id == param("account"),
    col(Demand.kind).not_in([DemandKind.REFUND, DemandKind.RECOVERY]),
)
_paid = select(func.coalesce(func.sum(Allocation.amount), 0)).where(
    Allocation.demand_id == Demand.id, col(Allocation.payment_id).is_not(None)
)
_billed = (
    select(Demand.id, Demand.bill_id, Demand.obligation_id, col(Demand.amount))
    .add_columns(_paid.scalar_subquery().label("paid"))
    .where(_IS_OWN_CHARGE, col(Demand.status).in_([DemandStatus.OPEN, DemandStatus.PAID]))
    .subquery("billed")
    .c
)
_excess = func.sum(_billed.paid) - func.greatest(func.sum(_billed.amount), 0)
# A manual revision is a demand of its own, so it is counted with the bill's charges that it changes.
_OVERPAID = (
    select(func.array_agg(_billed.id), _excess)
    .group_by(_billed.bill_id, _billed.obligation_id)
    .having(_excess > 0)
)

# With `ids` null, all the account's charges.
_charges = select(Demand.id).where(_IS_OWN_CHARGE, is_in(Demand.id, param("ids")).is_not(false()))
_PAID_CHARGES = (
    select(Allocation)
    .where(
        Allocation.amount > 0,
        col(Allocation.payment_id).is_not(None),
        is_in(Allocation.demand_id, _charges),
    )
    .order_by(col(Allocation.id).desc())
)
_ALLOCATIONS = select(Allocation).where(is_in(Allocation.id, param("ids")))


async def find(books: Books, book: Book, amount: Decimal) -> dict[Payment, Decimal]:
    """Split a refund over payments. The part that is left out comes from the account's surplus.

    Raises Forbidden if some of it is credit that no payment brought, and the caller may not grant it.
    """
    tx, account = books.tx, book.account
    refunded: dict[int, Decimal] = defaultdict(Decimal)
    refunded.update(await tx.db.records(_REFUNDED, account=account.id))

    def funds() -> dict[Payment, Decimal]:
        # A payment's credit can be more than the payment, where it settled a negative line.
        left, parts = amount, {}
        for payment in sorted(book.payments.values(), key=lambda payment: payment.id):
            if (part := min(left, payment.credit, payment.amount - refunded[payment.id])) > 0:
                parts[payment], left = part, left - part
        return parts

    def missing() -> Decimal:
        return amount - total(funds().values())

    for demand_ids, overpaid in await tx.db.records(_OVERPAID, account=account.id):
        await _free(books, book, demand_ids, min(overpaid, missing()))
    if missing() and not tx.caller.may(Permission.BILL_REVISE, account.services):
        paid = tx.config.written(amount - missing())
        raise Forbidden(
            f"Payments brought {paid} of this credit. Refunding more needs BILL_REVISE."
        )
    # Money that is paid out was not collected after all, whichever charges it had paid.
    await _free(books, book, None, missing())
    return funds()


async def _free(books: Books, book: Book, demand_ids: list[int] | None, amount: Decimal) -> None:
    """Let the surplus pay lines in place of the latest payments, which get that much back."""
    left = min(amount, book.account.surplus)
    if left <= ZERO:
        return
    await books.tx.flush()
    paid = await books.tx.db.rows(_PAID_CHARGES, account=book.account.id, ids=demand_ids)
    parts = {}
    for each in paid:
        if left > 0:
            parts[each.id] = min(left, each.amount)
            left -= parts[each.id]
    for each in await allocation.load_allocations(books, _ALLOCATIONS, ids=list(parts)):
        line = book.line(each.demand_id, each.line_id)
        allocation.undo(book, each, parts[each.id])
        allocation.allocate(book, None, line, parts[each.id])
