"""Posting to the ledger. Nothing else changes an account's balance."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from functools import cache

from sqlalchemy import Select
from sqlmodel import col, select

from billing.books.book import Book, Books
from billing.rules.money import total
from models.bills import BillItem
from models.db.light_rows import light
from models.db.statements import is_in, param
from models.demands import Demand, DemandLine
from models.ledger import LedgerEntry, LedgerEntryKind, Posting
from models.payments import Payment

_POSTINGS = (
    select(Posting)
    .where(is_in(Posting.entry_id, param("ids")))
    .order_by(col(Posting.entry_id), col(Posting.position))
)


def post(
    book: Book,
    kind: LedgerEntryKind,
    description: str,
    credits: Mapping[str, Decimal],
    *,
    demand: Demand | None = None,
    item: BillItem | None = None,
    payment: Payment | None = None,
    on: date | None = None,
    lines: Iterable[DemandLine] = (),
) -> LedgerEntry:
    """Credit each distribution code, and debit the account with their sum.

    `lines` are those that the entry puts in the balance. They take its date.
    """
    amount = total(credits.values())
    entry = light(LedgerEntry)(
        account_id=book.account.id,
        kind=kind,
        amount=amount,
        description=description,
        accounting_date=on or book.tx.today,
        posted_at=book.tx.now,
        demand_id=demand.id if demand else None,
        bill_item_id=item.id if item else None,
        payment_id=payment.id if payment else None,
    )
    postings = [(code, -credit) for code, credit in credits.items() if credit]
    _write(book, entry, [(book.tx.config.ledger.receivable, amount), *postings])
    for line in lines:
        line.booked_on, line.effective_on = (
            entry.accounting_date,
            line.effective_on or book.tx.today,
        )
    return entry


def revenue(book: Book, lines: Iterable[DemandLine]) -> dict[str, Decimal]:
    """The lines' amounts by the distribution code that earns them."""
    config = book.tx.config
    credits: dict[str, Decimal] = defaultdict(Decimal)
    for line in lines:
        head = config.services[line.service].heads[line.tax_head]
        credits[line.distribution_code or head.distribution_code or config.ledger.revenue] += (
            line.amount
        )
    return credits


@cache
def _entries_by(column: str) -> Select[LedgerEntry]:
    return select(LedgerEntry).where(is_in(getattr(LedgerEntry, column), param("ids")))


async def standing_entries(books: Books, column: str, ids: Sequence[int]) -> list[LedgerEntry]:
    """The entries of these demands or payments that have not been reversed."""
    entries = await books.load_rows(_entries_by(column), ids=ids)
    reversed_ids = {entry.reverses_id for entry in entries}
    return [e for e in entries if e.reverses_id is None and e.id not in reversed_ids]


async def reverse(books: Books, entries: Sequence[LedgerEntry], on: date | None = None) -> None:
    """Post the mirror image of each entry, to the codes that it used, and never dated before it."""
    tx = books.tx
    mirrored: dict[int, list[tuple[str, Decimal]]] = defaultdict(list)
    for posting in await tx.db.rows(_POSTINGS, ids=[entry.id for entry in entries]):
        mirrored[posting.entry_id].append((posting.distribution_code, -posting.amount))
    for entry in entries:
        reversal = light(LedgerEntry)(
            account_id=entry.account_id,
            kind=_reversal_kind(books.of(entry), entry),
            amount=-entry.amount,
            description=f"Reversed: {entry.description}",
            accounting_date=max(on or tx.today, entry.accounting_date),
            posted_at=tx.now,
            demand_id=entry.demand_id,
            bill_item_id=entry.bill_item_id,
            payment_id=entry.payment_id,
            reverses_id=entry.id,
        )
        _write(books.of(entry), reversal, mirrored[entry.id])


def _reversal_kind(book: Book, entry: LedgerEntry) -> LedgerEntryKind:
    if entry.demand_id is None:
        return LedgerEntryKind.PAYMENT_REVERSAL
    # Only undoing an item corrects a bill. Undoing a manual revision is another adjustment.
    has_item = book.demands[entry.demand_id].takes_an_item
    return LedgerEntryKind.REVERSAL if has_item else LedgerEntryKind.ADJUSTMENT


def _write(book: Book, entry: LedgerEntry, postings: Sequence[tuple[str, Decimal]]) -> LedgerEntry:
    # Work that runs late, or a payment dated back, may fall in a period that has closed since.
    entry.accounting_date = book.tx.open_day(entry.accounting_date)
    book.booked_on = max(entry.accounting_date, book.booked_on or date.min)
    book.tx.add(entry)
    for position, (code, amount) in enumerate(postings):
        book.tx.add(
            light(Posting)(
                account_id=entry.account_id,
                entry_id=entry.id,
                position=position,
                distribution_code=code,
                amount=amount,
            )
        )
    book.account.balance += entry.amount
    return entry
