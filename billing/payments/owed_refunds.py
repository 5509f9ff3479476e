"""Refunds that are owed, since the money behind them was taken back."""

from auth.errors import Forbidden
from auth.permissions import Permission
from billing.books import allocation
from billing.books.book import Book
from billing.rules.periods import DAY
from models.demands import DemandKind, DemandLine


def check_may_reopen(book: Book) -> None:
    """Raise Forbidden if this operation took money off a refund, and the caller may not revise.

    That cash has left. Being owed is no safeguard, since a negative demand would settle the debt.
    """
    may_revise = book.tx.caller.may(Permission.BILL_REVISE, book.account.services)
    if _was_reopened(book) and not may_revise:
        raise Forbidden("A refund rests on this payment. Reversing it needs BILL_REVISE.")


def date_reopened(book: Book) -> None:
    """For lateness a refund is owed from the reversal, so it takes no money from earlier charges."""
    if _was_reopened(book):
        allocation.apply_credit(book)
        for line in _split_off_untold(book):
            line.effective_on = max(book.tx.today, book.demands[line.demand_id].period_from + DAY)


def to_ask_for(book: Book) -> list[DemandLine]:
    """Lines for what is owed of refunds and was on no bill yet. They are charges from today."""
    lines = _split_off_untold(book)
    for line in lines:
        line.effective_on = book.tx.today
    return lines


def _was_reopened(book: Book) -> bool:
    return any(book.demands[line.demand_id].kind is DemandKind.REFUND for line in book.reopened)


def _split_off_untold(book: Book) -> list[DemandLine]:
    return [
        book.split_line(line, line.open_amount)
        for line in book.open_lines()
        if line.bill_id is None and book.demands[line.demand_id].kind is DemandKind.REFUND
    ]
