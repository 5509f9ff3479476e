"""Giving up on a debt."""

from billing.bills.actions import open_bill_for
from billing.bills.debt_clearing import clear, up_to
from billing.core.transaction import Transaction
from billing.inputs import CancelInput
from billing.rules.lifecycle import BillAction
from models.bills import Bill
from models.ledger import LedgerEntryKind


async def write_off(tx: Transaction, input: CancelInput) -> Bill:
    """Give up what is due on a bill, with all the late fees of that debt."""
    async with open_bill_for(tx, input.id, BillAction.WRITE_OFF) as (books, bill):
        book = books.of(bill)
        open_lines = book.open_lines()
        lines = up_to(bill.amount_due, [x for x in open_lines if bill.id in x.asked_by])
        # The bills that first asked for the debt are closed with it.
        first_asked = {bill.id, *(line.bill_id for line in lines)} - {None}
        first_asked |= {book.demands[line.demand_id].bill_id for line in lines} - {None}
        accruing = {line.bill_id for line in lines} - {None}
        fees = [x for x in open_lines if book.demands[x.demand_id].overdue_bill_id in accruing]
        lines |= {line: line.open_amount for line in fees}
        amount = clear(book, lines, LedgerEntryKind.WRITE_OFF, f"Written off: bill {bill.number}")

        # So are those that only carried it, which would otherwise look paid.
        left = book.open_by_bill()
        carried = [b.id for b in book.bills.values() if b.amount_due and left[b.id] <= 0]
        for closed in await books.load_by_ids(Bill, {*first_asked, *carried}):
            if closed.is_issued:
                closed.written_off_at = closed.written_off_at or tx.now
        tx.audit("bill.written_off", bill, amount=amount, reason=input.reason)
    return bill
