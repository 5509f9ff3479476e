"""Holds accounts' books open for one piece of work, and closes them after it."""

from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import AbstractAsyncContextManager, asynccontextmanager

from billing.books import closing
from billing.books.book import Books
from billing.core.transaction import Transaction
from billing.late_fees.reassessment import reassess

# `locked_books`, or `bookkeeping.open_books`.
OpenBooks = Callable[[Transaction, Iterable[int]], AbstractAsyncContextManager[Books]]


@asynccontextmanager
async def locked_books(tx: Transaction, account_ids: Iterable[int]) -> AsyncIterator[Books]:
    """Lock and load accounts as they are. It is for scheduled work: others use `open_books`."""
    books = await Books.load(tx, account_ids)
    yield books
    await close(books)


async def close(books: Books) -> None:
    """Post any difference in late fees, and then bring all that is derived up to date."""
    await reassess(books)
    await closing.close(books)
