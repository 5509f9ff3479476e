"""From which day a bill's late months are counted, and how much of it is late."""

from collections import defaultdict
from decimal import Decimal

from billing.book import Book
from billing.late_fees.on_bills import is_charge
from billing.rules.late_fees import assessment_day, late_part
from billing.rules.periods import DAY
from models.base import ZERO
from models.bills import Bill


def start(book: Book, bill: Bill) -> None:
    """At completion: a bill with charges of its own will accrue, at the rate of this day."""
    policy = book.tx.config.late_fees
    if policy is not None and bill.bill_date is not None:
        bill.late_after, bill.interest_percent = bill.due_date, policy.percent_on(bill.bill_date)
        if bill.current_amount > 0:
            restart(book, bill)  # A back-dated bill may be past its due date already.


def restart(book: Book, bill: Bill) -> None:
    """A bill begins to ask for money. Past its due date, it gets a new bill's time to pay."""
    if bill.late_after is None:
        return
    tx = book.tx
    if bill.late_after < tx.today:
        bill.late_after = tx.config.due_date(book.account.account_type, tx.today)
        bill.months_late, bill.collections_on = 0, None
    await_next_month(bill)


def put_off_collections(book: Book, bill: Bill) -> None:
    """A payment was recorded in error. Fees can be waived, but collections cannot be undone."""
    config = book.tx.config
    month = config.late_fees and config.late_fees.collections_month
    if month and bill.late_after and bill.next_late_fee_on:
        last_day = config.due_date(book.account.account_type, book.tx.today)
        if assessment_day(bill.late_after, month) < last_day:
            bill.collections_on = last_day + DAY


def await_next_month(bill: Bill) -> None:
    assert bill.late_after is not None
    bill.next_late_fee_on = assessment_day(bill.late_after, bill.months_late + 1)


def principal(book: Book, bill: Bill) -> Decimal:
    """What is open of a bill's own charges, less the reductions that wait for the next payment."""
    by_bill: dict[int, Decimal] = defaultdict(Decimal)
    for line in book.open_lines():
        demand = book.demands[line.demand_id]
        if is_charge(demand) and demand.bill_id is not None:
            by_bill[demand.bill_id] += line.open_amount
    own = by_bill.pop(bill.id, ZERO)
    earlier = [amount for bill_id, amount in by_bill.items() if bill_id < bill.id]
    later = [amount for bill_id, amount in by_bill.items() if bill_id > bill.id]
    return min(late_part(earlier, own, later), book.account.balance)
