"""Putting money on lines, and taking it off again.

Money comes from a fund: a payment, or the account's surplus (written as None), which is what
negative lines left over. An allocation names its fund, so it can be undone exactly.
"""

from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal
from typing import Any

from sqlalchemy import Select, false
from sqlmodel import and_, col, or_, select

from billing.books.book import Book, Books
from billing.config.services import REFUND
from billing.rules import spans
from billing.rules.apportioning import Debt, apportion
from billing.rules.money import total
from models.db.light_rows import light
from models.db.statements import is_in, param
from models.demands import Demand, DemandKind, DemandLine, ReversedAmount
from models.payments import Allocation, Payment, PaymentMethod

Fund = Payment | None

_OF_PAYMENT = select(Allocation).where(Allocation.payment_id == param("id"))
_OF_DEMANDS = select(Allocation).where(is_in(Allocation.demand_id, param("ids")))
_OF_FUNDS = select(Allocation).where(
    Allocation.amount > 0,
    or_(
        is_in(Allocation.payment_id, param("payments")),
        and_(
            col(Allocation.payment_id).is_(None),
            is_in(Allocation.account_id, param("offset_accounts")),
        ),
    ),
)
_later = (
    select(Allocation.id)
    .join_from(Payment, Allocation)
    .join(DemandLine, col(DemandLine.id) == Allocation.line_id)
    .join(Demand, col(Demand.id) == Allocation.demand_id)
    .where(
        Payment.account_id == param("account"),
        Payment.received_on >= param("day"),
        Payment.method != PaymentMethod.OUT_OF_BAND,
        Allocation.amount > 0,
        Demand.kind != DemandKind.RECOVERY,
        or_(
            Demand.kind != DemandKind.REFUND,
            Payment.id > param("id"),
            Payment.received_on > param("day"),
        ),
        (col(DemandLine.due_date) > param("due")).is_not(false()),
    )
    .correlate(None)
)
_OF_LATER_PAYMENTS = select(Allocation).where(is_in(Allocation.id, _later))


def plan_allocation(
    book: Book, money: Decimal, bill_id: int | None = None, as_of: date | None = None
) -> dict[DemandLine, Decimal]:
    """What `money` would put on each open line. With a bill, its own lines come first.

    With `as_of`, only the lines that were there on that day are paid.
    """
    debts, by_due_date = {}, book.tx.config.late_fees is not None
    for line in book.open_lines():
        if as_of is not None and (line.effective_on or as_of) > as_of:
            continue
        demand, service = book.demands[line.demand_id], book.tx.config.services[line.service]
        head = service.heads[line.tax_head]
        disputed = spans.within(spans.read(demand.disputes), as_of) if as_of else demand.disputed
        debts[line] = debt = Debt(
            amount=line.open_amount,
            period=(demand.period_from, demand.period_to),
            service=line.service,
            strategy=service.apportioning,
            tax_head=line.tax_head,
            order=head.order,
            share=head.share,
            first=(bill_id is None or bill_id in line.asked_by) and not disputed,
        )
        if by_due_date:
            debt.first = bill_id is None or bill_id in line.asked_by
            debt.turn = _turn(demand, line, as_of or book.tx.today, disputed)
            debt.bill_id, debt.due_date = line.bill_id, line.due_date or date.max
    apportion(money, list(debts.values()), book.tx.config.unit)
    return {line: debt.paid for line, debt in debts.items() if debt.paid}


def _turn(demand: Demand, line: DemandLine, day: date, disputed: bool) -> tuple[Any, ...]:
    """What bills asked for comes first, earliest due first, and on one day charges before fees.

    A disputed charge keeps its place until it is overdue, so that its bill can be paid in time.
    """
    asked = line.bill_id is not None or bool(line.asked_by)
    due_date = line.due_date or date.max
    first_asked = min(line.asked_by, default=line.bill_id or 0) if demand.is_charge else 0
    withheld = disputed and (due_date < day or not demand.is_charge)
    return withheld, not asked, due_date, not demand.is_charge, first_asked, disputed


def allocate_fund(book: Book, fund: Fund, bill_id: int | None = None) -> None:
    _allocate_each(book, fund, plan_allocation(book, _left(book, fund), bill_id))


def allocate_payment(book: Book, payment: Payment) -> None:
    """Spend a payment as it would have been spent on the day that it came, and then the rest."""
    if payment.received_on < book.tx.today:
        then = plan_allocation(book, payment.credit, payment.named_bill_id, payment.received_on)
        _allocate_each(book, payment, then)
    allocate_fund(book, payment, payment.named_bill_id)


def _allocate_each(book: Book, fund: Fund, amounts: dict[DemandLine, Decimal]) -> None:
    for line, amount in amounts.items():
        if amount < 0:
            _set_free(book, line.booked_on or book.booking_day)
    for line, amount in amounts.items():
        allocate(book, fund, line, amount)


def apply_credit(book: Book) -> None:
    """Use whatever can pay what is owed: negative lines that cover it all, or credit."""
    lines = book.open_lines()
    owed = total(line.open_amount for line in lines)
    if owed <= 0:
        _allocate_each(book, None, {line: line.open_amount for line in lines})
        return
    for fund in (None, *sorted(book.payments.values(), key=lambda payment: payment.id)):
        available = _left(book, fund)
        if available > 0 and owed > 0:
            allocate_fund(book, fund)
            owed -= available


def allocate(book: Book, fund: Fund, line: DemandLine, amount: Decimal) -> None:
    line.collected_amount += amount
    _give(book, fund, -amount)
    days = (book.booking_day, line.booked_on, fund and fund.booked_on, book.account.reallocated_on)
    allocation = book.tx.add(
        light(Allocation)(
            account_id=line.account_id,
            payment_id=fund.id if fund else None,
            demand_id=line.demand_id,
            line_id=line.id,
            service=line.service,
            tax_head=line.tax_head,
            amount=amount,
            booked_on=max(day for day in days if day),
        )
    )
    if fund is not None and fund is book.received_payment:
        book.receipted.append(allocation)


def offset(book: Book, reduction: DemandLine, lines: Iterable[DemandLine]) -> None:
    """Settle a negative line against these lines in turn, as far as they are open."""
    for line in lines:
        if (amount := min(line.open_amount, -reduction.open_amount)) > 0:
            _allocate_each(book, None, {reduction: -amount, line: amount})


def add_credit(book: Book, payment: Payment) -> None:
    _give(book, payment, payment.amount)


async def withdraw(books: Books, payment: Payment) -> None:
    """Undo all that a payment paid, even with credit that it left, and take its money away."""
    book = books.of(payment)
    for allocation in await load_allocations(books, _OF_PAYMENT, id=payment.id):
        undo(book, allocation, allocation.amount)
    _give(book, payment, -payment.amount)
    book.reversed_payment = payment


async def spend_again(books: Books, since: Payment) -> None:
    """After `since` is withdrawn, give the later payments what they would have paid without it."""
    book = books.of(since)
    # Under a late fee policy, only what fell due after the oldest open line can change.
    due = [line.due_date for line in book.open_lines() if line.due_date]
    allocations = await load_allocations(
        books,
        _OF_LATER_PAYMENTS,
        account=since.account_id,
        id=since.id,
        day=since.received_on,
        due=min(due) if due and books.tx.config.late_fees else None,
    )
    movable = [a for a in allocations if not book.is_given_up(book.demands[a.demand_id])]
    payments = {book.payments[allocation.payment_id or 0] for allocation in movable}
    for allocation in movable:
        undo(book, allocation, allocation.amount)
    for payment in sorted(payments, key=lambda payment: (payment.received_on, payment.id)):
        allocate_payment(book, payment)


async def release_demands(books: Books, demands: Sequence[Demand]) -> None:
    """Return what was collected on demands to the funds that it came from."""
    ids = {demand.id for demand in demands}
    allocations = await load_allocations(books, _OF_DEMANDS, ids=list(ids))

    # A fund that spent a negative line of these demands may end up short. It then takes the
    # money back from whatever else it paid last.
    negative = [allocation for allocation in allocations if allocation.amount < 0]
    others = negative and await load_allocations(
        books,
        _OF_FUNDS,
        payments=[a.payment_id for a in negative if a.payment_id],
        offset_accounts=[a.account_id for a in negative if not a.payment_id],
    )
    for allocation in allocations:
        undo(books.of(allocation), allocation, allocation.amount)
    # A refund goes last: that cash has left, and other credit must not come to stand for it.
    for allocation in sorted(others, key=lambda each: (each.tax_head == REFUND, -each.id)):
        book = books.of(allocation)
        short = -_left(book, _fund(book, allocation))
        if short > 0 and allocation.demand_id not in ids:
            undo(book, allocation, min(short, allocation.amount))


async def load_allocations(
    books: Books, statement: Select[Allocation], /, **params: Any
) -> list[Allocation]:
    """Allocations, with the demands and payments on their two sides."""
    allocations = await books.load_rows(statement, **params)
    await books.load_by_ids(Demand, (allocation.demand_id for allocation in allocations))
    await books.load_by_ids(Payment, (allocation.payment_id for allocation in allocations))
    return allocations


def undo(book: Book, allocation: Allocation, amount: Decimal) -> None:
    """Take `amount` of an allocation off its line, and return it to its fund."""
    line = book.line(allocation.demand_id, allocation.line_id)
    line.collected_amount -= amount
    book.reopened.add(line)
    _give(book, _fund(book, allocation), amount)
    _set_free(book, book.booking_day)
    if past := _keep_for_reports(book, line, allocation.booked_on, book.booking_day):
        past.collected_amount, past.by_payment = amount, allocation.payment_id is not None
    allocation.amount -= amount
    if not allocation.amount:
        book.tx.delete(allocation)


def take_out(book: Book, line: DemandLine, day: date) -> None:
    """Note that a line left the balance on that day. Its entry is reversed, and nothing is on it."""
    if line.amount and (past := _keep_for_reports(book, line, line.booked_on, day)):
        past.amount = line.amount
    line.booked_on = None


def _keep_for_reports(
    book: Book, line: DemandLine, since: date | None, until: date
) -> ReversedAmount | None:
    if since is None or since >= until:
        return None
    return book.tx.add(
        light(ReversedAmount)(
            account_id=line.account_id,
            demand_id=line.demand_id,
            service=line.service,
            tax_head=line.tax_head,
            line_kind=line.kind,
            due_date=line.due_date,
            booked_on=since,
            reversed_on=until,
        )
    )


def _set_free(book: Book, day: date) -> None:
    book.account.reallocated_on = max(day, book.account.reallocated_on or day)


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
