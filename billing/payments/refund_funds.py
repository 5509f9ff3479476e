"""Which payments a refund gives back."""

from collections import defaultdict
from decimal import Decimal

from auth.errors import Forbidden
from auth.permissions import Permission
from billing.books import allocation
from billing.books.book import Book, Books
from billing.rules.money import total
from models.base import ZERO
from models.payments import Allocation, Payment

_REFUNDED = """
    select a.payment_id, sum(a.amount) from refund r join allocation a on a.demand_id = r.demand_id
    where r.account_id = :account and a.payment_id is not null group by 1
"""
# A manual revision is a demand of its own, so it is counted with the bill's charges that it changes.
_OVERPAID = """
    select array_agg(id), sum(paid) - greatest(sum(amount), 0) from (
        select d.id, d.bill_id, d.obligation_id, d.amount, (
            select coalesce(sum(a.amount), 0) from allocation a
            where a.demand_id = d.id and a.payment_id is not null) as paid
        from demand d where d.account_id = :account and d.status in ('OPEN', 'PAID')
            and d.kind not in ('REFUND', 'RECOVERY')) d
    group by bill_id, obligation_id having sum(paid) > greatest(sum(amount), 0)
"""
_PAID_CHARGES = """t.amount > 0 and t.payment_id is not null and t.demand_id = any(array(
    select id from demand where account_id = :account and kind not in ('REFUND', 'RECOVERY')
        and (id = any(:ids)) is not false))"""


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
    paid = await books.tx.db.rows(
        Allocation, f"{_PAID_CHARGES} order by t.id desc", account=book.account.id, ids=demand_ids
    )
    parts = {}
    for each in paid:
        if left > 0:
            parts[each.id] = min(left, each.amount)
            left -= parts[each.id]
    for each in await allocation.load_allocations(books, "t.id = any(:ids)", ids=list(parts)):
        line = book.line(each.demand_id, each.line_id)
        allocation.undo(book, each, parts[each.id])
        allocation.allocate(book, None, line, parts[each.id])
