"""Putting money on lines, and taking it off again.

Money comes from a fund: a payment, or the account's surplus (written as None), which is what
negative lines left over. An allocation names its fund, so it can be undone exactly.
"""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from billing.book import Book, Books
from billing.rules.apportioning import Debt, apportion
from billing.rules.money import total
from models.demands import Demand, DemandLine
from models.payments import Allocation, Payment

Fund = Payment | None


def plan(book: Book, money: Decimal, bill_id: int | None = None) -> dict[DemandLine, Decimal]:
    """What `money` would put on each open line. With a bill, its own lines come first."""
    debts = {}
    for line in book.open_lines():
        demand, service = book.demands[line.demand_id], book.tx.config.services[line.service]
        head = service.heads[line.tax_head]
        debts[line] = Debt(
            amount=line.open_amount,
            period=(demand.period_from, demand.period_to),
            service=line.service,
            strategy=service.apportioning,
            tax_head=line.tax_head,
            order=head.order,
            share=head.share,
            first=(bill_id is None or bill_id in line.asked_by) and not demand.disputed,
        )
    apportion(money, list(debts.values()), book.tx.config.unit)
    return {line: debt.paid for line, debt in debts.items() if debt.paid}


def spend(book: Book, fund: Fund, bill_id: int | None = None) -> None:
    for line, amount in plan(book, _left(book, fund), bill_id).items():
        allocate(book, fund, line, amount)


def settle(book: Book) -> None:
    """Use whatever can pay what is owed: negative lines that cover it all, or credit."""
    lines = book.open_lines()
    owed = total(line.open_amount for line in lines)
    if owed <= 0:
        for line in lines:
            allocate(book, None, line, line.open_amount)
        return
    for fund in (None, *sorted(book.payments.values(), key=lambda payment: payment.id)):
        available = _left(book, fund)
        if available > 0 and owed > 0:
            spend(book, fund)
            owed -= available


def allocate(book: Book, fund: Fund, line: DemandLine, amount: Decimal) -> None:
    line.collected_amount += amount
    _give(book, fund, -amount)
    book.tx.add(
        Allocation(
            account_id=line.account_id,
            payment_id=fund.id if fund else None,
            demand_id=line.demand_id,
            line_id=line.id,
            service=line.service,
            tax_head=line.tax_head,
            amount=amount,
        )
    )


def receive(book: Book, payment: Payment) -> None:
    _give(book, payment, payment.amount)


async def withdraw(books: Books, payment: Payment) -> None:
    """Undo all that a payment paid, even with credit that it left, and take its money away."""
    book = books.of(payment)
    for allocation in await _allocations(books, "t.payment_id = :id", id=payment.id):
        _undo(book, allocation, allocation.amount)
    _give(book, payment, -payment.amount)
    book.reversed = payment


async def release_demands(books: Books, demands: Sequence[Demand]) -> None:
    """Return what was collected on demands to the funds that it came from."""
    ids = {demand.id for demand in demands}
    allocations = await _allocations(books, "t.demand_id = any(:ids)", ids=list(ids))

    # A fund that spent a negative line of these demands may end up short. It then takes the
    # money back from whatever else it paid last.
    negative = [allocation for allocation in allocations if allocation.amount < 0]
    others = negative and await _allocations(
        books,
        "t.amount > 0 and (t.payment_id = any(:payments)"
        " or t.payment_id is null and t.account_id = any(:offset_accounts))",
        payments=[a.payment_id for a in negative if a.payment_id],
        offset_accounts=[a.account_id for a in negative if not a.payment_id],
    )
    for allocation in allocations:
        _undo(books.of(allocation), allocation, allocation.amount)
    for allocation in reversed(others):
        book = books.of(allocation)
        short = -_left(book, _fund(book, allocation))
        if short > 0 and allocation.demand_id not in ids:
            _undo(book, allocation, min(short, allocation.amount))


async def _allocations(books: Books, where: str, /, **params: Any) -> list[Allocation]:
    """Allocations, with the demands and payments on their two sides."""
    allocations = await books.bring(Allocation, where, **params)
    await books.bring_ids(Demand, (allocation.demand_id for allocation in allocations))
    await books.bring_ids(Payment, (allocation.payment_id for allocation in allocations))
    return allocations


def _undo(book: Book, allocation: Allocation, amount: Decimal) -> None:
    book.line(allocation.demand_id, allocation.line_id).collected_amount -= amount
    _give(book, _fund(book, allocation), amount)
    allocation.amount -= amount
    if not allocation.amount:
        book.tx.delete(allocation)


def _fund(book: Book, allocation: Allocation) -> Fund:
    return book.payments[allocation.payment_id] if allocation.payment_id else None


def _left(book: Book, fund: Fund) -> Decimal:
    return fund.credit if fund else book.account.surplus


def _give(book: Book, fund: Fund, amount: Decimal) -> None:
    if fund:
        fund.credit += amount
    else:
        book.account.surplus += amount
    book.account.credit += amount
