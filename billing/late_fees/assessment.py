"""Charging overdue bills their monthly fees."""

from collections.abc import Sequence

from billing import ledger
from billing.book import Book, Books
from billing.bookkeeping import open_books
from billing.config.late_fees import LateFees
from billing.config.services import FLAT_FEE, INTEREST, PENALTY
from billing.late_fees import lateness
from billing.late_fees.on_bills import own_open_lines
from billing.lines import listed, new_line
from billing.rules import late_fees
from billing.rules.periods import DAY
from billing.transaction import Transaction
from models.base import ZERO
from models.bills import Bill
from models.demands import Demand, DemandKind, DemandStatus, LineKind
from models.ledger import LedgerEntryKind


async def assess_due(tx: Transaction, account_ids: Sequence[int]) -> None:
    async with open_books(tx, account_ids) as books:
        overdue = [
            bill
            for book in books
            for bill in book.bills.values()
            if bill.amount_due and bill.next_late_fee_on and bill.next_late_fee_on <= tx.today
        ]
        fees = await fee_demands(books, overdue)
        for bill in overdue:
            if tx.config.late_fees is None:
                bill.next_late_fee_on = None
            else:
                _assess(books.of(bill), bill, tx.config.late_fees, fees.get(bill.id))


async def fee_demands(books: Books, bills: Sequence[Bill]) -> dict[int | None, Demand]:
    """Each overdue bill has one demand, which gathers its fees."""
    where = "t.overdue_bill_id = any(:ids) and t.status <> 'CANCELLED'"
    demands = await books.bring(Demand, where, ids=[bill.id for bill in bills])
    return {demand.overdue_bill_id: demand for demand in demands}


def _assess(book: Book, bill: Bill, policy: LateFees, demand: Demand | None) -> None:
    tx = book.tx
    assert bill.next_late_fee_on is not None
    day, month = bill.next_late_fee_on, bill.months_late + 1
    # The biller starts these on the due date, so the days that the bank takes are not lateness.
    if any(payment.automatic for payment in book.pending_payments):
        bill.next_late_fee_on = day + DAY
        return
    bill.months_late = month
    lateness.await_next_month(bill)
    principal = lateness.principal(book, bill)
    if principal <= 0:
        return

    fees = late_fees.assess(
        principal,
        bill.late_principals,
        bill.interest_percent or ZERO,
        policy.penalty_percent if month == policy.penalty_month else ZERO,
        policy.flat_fee,
        tx.config.unit,
    )
    bill.late_principals += principal
    if policy.collections_month is not None and month >= policy.collections_month:
        bill.collections_on = bill.collections_on or day + DAY
    amounts = {INTEREST: fees.interest, PENALTY: fees.penalty, FLAT_FEE: fees.flat_fee}
    if not any(amounts.values()):
        return

    own = own_open_lines(book, bill)
    description = f"Late fees on bill {bill.number}"
    demand = demand or book.add(
        Demand(
            account_id=bill.account_id,
            obligation_id=book.demands[own[0].demand_id].obligation_id,
            service=own[0].service,
            kind=DemandKind.LATE_FEE,
            status=DemandStatus.OPEN,
            period_from=day,
            period_to=day,
            description=description,
            overdue_bill_id=bill.id,
            created_at=tx.now,
            updated_at=tx.now,
        )
    )
    lines = [book.add(new_line(demand, h, a, LineKind.CHARGE)) for h, a in amounts.items() if a]
    credits = ledger.revenue(book, lines)
    ledger.post(
        book, LedgerEntryKind.LATE_FEE, f"{description}, month {month}", credits, demand=demand
    )
    tx.audit("bill.late_fee_assessed", bill, principal=principal, fees=listed(lines))
