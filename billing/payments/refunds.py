"""Paying credit back."""

from billing.bookkeeping import open_books
from billing.books import allocation, posting
from billing.config.services import REFUND
from billing.core import numbering
from billing.core.transaction import Transaction
from billing.demands.lines import new_line
from billing.errors import Code, Refusal
from billing.inputs import Input, Key, Name, PositiveMoney, Text
from billing.payments import refund_funds
from models.db.light_rows import light
from models.demands import Demand, DemandKind, DemandStatus, LineKind
from models.ledger import LedgerEntryKind
from models.payments import PaymentMethod, Refund


class RefundCreateInput(Input):
    """Credit to pay back."""

    account_number: Key
    """The account."""
    amount: PositiveMoney
    """How much, up to the account's credit. Credit that no payment brought needs BILL_REVISE."""
    method: PaymentMethod
    """How it is paid back."""
    reason: Text
    """Why, for the audit trail."""
    reference: Name | None = None
    """The cheque number, or the bank's reference."""


async def create(tx: Transaction, input: RefundCreateInput) -> Refund:
    account_id = await tx.locate_account(input.account_number)
    async with open_books(tx, [account_id]) as books:
        book = books[account_id]
        account = book.account
        tx.require_services(account.services)
        if input.amount > account.credit:
            credit = tx.config.written(account.credit)
            message = f"The account has {credit} of credit. Refund no more than that."
            raise Refusal(Code.INSUFFICIENT_CREDIT, message, "amount")

        funds = await refund_funds.find(books, book, input.amount)

        # The refund is a line that the credit pays. If the payment behind that credit is
        # dishonoured later, the line opens again and the customer owes the refund.
        number = await numbering.next_number(tx, "refund", account.services)
        obligation = book.obligations[min(book.obligations)]
        demand = book.add(
            light(Demand)(
                account_id=account_id,
                obligation_id=obligation.id,
                service=obligation.service,
                kind=DemandKind.REFUND,
                status=DemandStatus.OPEN,
                period_from=tx.today,
                period_to=tx.today,
                description=f"Refund {number}",
                created_at=tx.now,
                updated_at=tx.now,
            )
        )
        line = book.add(new_line(demand, REFUND, input.amount, LineKind.CHARGE))
        cash = {tx.config.ledger.cash: input.amount}
        kind = LedgerEntryKind.REFUND
        posting.post(book, kind, f"Refund {number}", cash, demand=demand, lines=[line])
        for payment, amount in funds.items():
            allocation.allocate(book, payment, line, amount)
        refund = book.add(
            Refund(
                account_id=account_id,
                demand_id=demand.id,
                number=number,
                amount=input.amount,
                method=input.method,
                reference=input.reference,
                reason=input.reason,
                created_at=tx.now,
            )
        )
        tx.audit("refund.created", refund, amount=refund.amount, reason=refund.reason)
    return refund
