"""Opens accounts' books for an operation, after any scheduled work that is overdue on them."""

from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager

from billing import schedule
from billing.books.book import Book, Books
from billing.core.transaction import Transaction, not_found
from billing.locking import close
from models.db.database import R


@asynccontextmanager
async def open_books(tx: Transaction, account_ids: Iterable[int]) -> AsyncIterator[Books]:
    """Lock and load accounts. Operations move money; amounts due and statuses follow here."""
    books = await Books.load(tx, account_ids)
    if behind := [book.account.id for book in books if _awaits_the_worker(book)]:
        await schedule.try_to_catch_up(tx, behind)
        books = await Books.load(tx, [book.account.id for book in books])
    yield books
    await close(books)


def _awaits_the_worker(book: Book) -> bool:
    """What is owed must not depend on whether an operation or a late worker comes first."""
    account = book.account
    days = [account.next_bill_on, account.next_late_fee_on, account.collections_on]
    days += [payment.lapses_on for payment in book.pending_payments]
    return book.tx.tenant.sandbox_clock is None and any(d and d <= book.tx.today for d in days)


@asynccontextmanager
async def open_book_of(
    tx: Transaction, model: type[R], row_id: int, field: str = "id"
) -> AsyncIterator[tuple[Books, Book, R]]:
    """The row that a caller named, with its account's book."""
    account_id = await tx.locate_one(model, row_id, field)
    async with open_books(tx, [account_id]) as books:
        book = books[account_id]
        held = (book.bills, book.demands, book.payments, book.obligations)
        row = next((rows[row_id] for rows in held if row_id in rows), None)
        found = [row] if isinstance(row, model) else await books.load_by_ids(model, [row_id])
        if not found:  # Deleted while we waited for the lock.
            raise not_found(model, field)
        yield books, book, found[0]
