"""From which day a bill's late months are counted."""

from billing.book import Book
from billing.rules.late_fees import assessment_day
from models.bills import Bill


def start(book: Book, bill: Bill) -> None:
    """At completion: a bill with charges of its own will accrue, at the rate of this day."""
    policy = book.tx.config.late_fees
    if policy is not None and bill.bill_date is not None:
        bill.late_after, bill.interest_percent = bill.due_date, policy.percent_on(bill.bill_date)
        if bill.current_amount > 0:
            await_next_month(bill)


def restart(book: Book, bill: Bill) -> None:
    """A bill that was clear asks for money. Past its due date, it gets a new bill's time to pay."""
    if bill.late_after is None:
        return
    tx = book.tx
    if bill.late_after < tx.today:
        bill.late_after = tx.config.due_date(book.account.account_type, tx.today)
        bill.months_late, bill.collections_on = 0, None
    await_next_month(bill)


def await_next_month(bill: Bill) -> None:
    assert bill.late_after is not None
    bill.next_late_fee_on = assessment_day(bill.late_after, bill.months_late + 1)
