"""Whether the services on an account accept a payment."""

from collections import defaultdict
from decimal import Decimal

from billing.books import allocation
from billing.books.book import Book
from billing.errors import Code, Refusal
from billing.rules.money import total
from models.base import ZERO
from models.bills import Bill
from models.payments import PaymentMethod


def check(book: Book, amount: Decimal, method: PaymentMethod, bill: Bill | None) -> None:
    services, written = book.tx.config.services, book.tx.config.written
    # Pending payments count as made, so that one debt is not paid twice.
    pending = total(p.amount for p in book.pending_payments)
    bill_id = bill.id if bill else None
    before = allocation.plan_allocation(book, pending, bill_id) if pending else {}
    after = allocation.plan_allocation(book, pending + amount, bill_id)

    by_due_date = book.tx.config.late_fees is not None
    paid: dict[str, Decimal] = defaultdict(Decimal)
    left: dict[str, Decimal] = defaultdict(Decimal)
    for line in book.open_lines():
        if line.amount > 0 and after.get(line, ZERO) > before.get(line, ZERO):
            paid[line.service] += after[line] - before.get(line, ZERO)
        # Paying one bill in full is not a part payment, whatever later bills ask for.
        asked = bool(line.asked_by) if bill is None and by_due_date else bill is None
        if asked or (bill and bill.id in line.asked_by) or line in after:
            left[line.service] += line.open_amount - after.get(line, ZERO)

    for code in paid or book.account.services:
        if method in services[code].barred_methods:
            message = f"{services[code].name} does not take {method}. Use another method."
            raise Refusal(Code.METHOD_NOT_ALLOWED, message, "method")

    owed = max(ZERO, book.account.balance + book.account.written_off - pending)
    if amount > owed and not any(services[code].advances for code in book.account.services):
        waiting = f", after {written(pending)} that is pending" if pending else ""
        message = (
            f"{written(owed)} is owed{waiting}, and this account takes no payment in advance."
            " A demand is owed only once it is billed."
        )
        raise Refusal(Code.ADVANCE_NOT_ALLOWED, message, "amount")

    for code in paid:
        service, in_full = services[code], amount + left[code]
        if left[code] > 0 and not service.part_payment:
            message = f"{service.name} takes only payment in full. Pay {written(in_full)}."
            raise Refusal(Code.PART_PAYMENT_NOT_ALLOWED, message, "amount")
        if left[code] > 0 and amount < service.minimum_payable:
            message = f"Pay at least {written(min(in_full, service.minimum_payable))}."
            raise Refusal(Code.BELOW_MINIMUM_PAYABLE, message, "amount")
