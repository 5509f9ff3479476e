"""Files of payments. A row is a payment, which its reference tells from a repeat."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from sqlmodel import col, select

from auth.errors import Forbidden
from auth.permissions import Permission
from billing.bookkeeping import open_books
from billing.books.book import Book
from billing.core.transaction import Transaction, not_found
from billing.errors import Refusal
from billing.imports.entries import parsed
from billing.imports.kinds import Entry, Kind, Type, Unit, digest, loosely
from billing.payments import actions as payments
from models.accounts import Account
from models.db.statements import is_in, param
from models.imports import ImportKind
from models.payments import Payment, PaymentStatus

_ACCOUNTS_NAMED = select(Account).where(is_in(Account.number, param("numbers")))


def _units(tx: Transaction, entries: Sequence[Entry]) -> Iterator[Unit]:
    for entry in entries:
        unit, values = Unit([entry]), entry.values
        entry.require(*PAYMENTS.required)
        if not entry.errors:
            unit.input = parsed(unit, payments.PaymentCreateInput, values, tx.config)
            unit.reference = digest(values["account_number"], loosely(values["reference"]))
            unit.slot = unit.reference
            unit.content = digest(unit.reference, values["amount"], values["method"])
        yield unit


async def _apply(tx: Transaction, units: Sequence[Unit]) -> None:
    numbers = list({unit.input.account_number for unit in units})
    seen = await tx.session.visible(_ACCOUNTS_NAMED, numbers=numbers)
    ids = {account.number: account.id for account in seen}
    queues: dict[int, list[tuple[int, Unit]]] = defaultdict(list)
    for unit in units:
        if account_id := ids.get(unit.input.account_number):
            queues[account_id].append((account_id, unit))
        else:
            unit.refuse(not_found(Account, "account_number").errors[0])

    # A book closes between its payments, just as if each had come through the API.
    for turn in zip_longest(*queues.values()):
        paying = dict(filter(None, turn))
        async with open_books(tx, paying) as books:
            for account_id, unit in paying.items():
                await _take(books[account_id], unit)
        await tx.forget()


async def _take(book: Book, unit: Unit) -> None:
    """A payment is refused before it changes anything, so the others can go on."""
    try:
        unit.subject_id = (await payments.take(book, unit.input, None)).id
    except Refusal as refusal:
        unit.refuse(refusal.errors[0])
    except Forbidden as error:
        unit.entries[0].fail(None, error.message, error.code)


PAYMENTS = Kind(
    name=ImportKind.PAYMENTS,
    permission=Permission.PAYMENT_CREATE,
    subject=Payment,
    stands=col(Payment.status).in_([PaymentStatus.PENDING, PaymentStatus.SETTLED]),
    columns={
        "account_number": Type.CODE,
        "amount": Type.MONEY,
        "method": Type.CHOICE,
        "reference": Type.CODE,
        "paid_by": Type.TEXT,
        "received_on": Type.DATE,
        "pending": Type.FLAG,
        "currency": Type.CHOICE,
        "metadata": Type.JSON,
    },
    required=("account_number", "amount", "method", "reference"),
    families={},
    aliases={"account": "account_number", "paymentmethod": "method"},
    batched_by=("account_number",),
    similar="this payment",
    units=_units,
    apply=_apply,
)
