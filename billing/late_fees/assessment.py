"""The scheduled task that charges overdue accounts their monthly fees."""

from collections.abc import Sequence

from billing.books.book import Book
from billing.core.transaction import Transaction
from billing.locking import locked_books


async def assess_due(tx: Transaction, account_ids: Sequence[int]) -> None:
    async with locked_books(tx, account_ids) as books:
        for book in books:
            _assess(book)


def _assess(book: Book) -> None:
    """A day that has come is one more change to the history, which closing the books posts."""
    if (day := book.account.next_late_fee_on) and day <= book.tx.today:
        book.change_history(day)
