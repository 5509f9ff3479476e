"""Money that was collected elsewhere, on heads that whoever collected it chose."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from auth.permissions import Permission
from billing.bills import completion, generation
from billing.bills.actions import completion_refusal
from billing.bills.items import freezing, pricing
from billing.bookkeeping import open_books
from billing.books import allocation
from billing.books.book import Book, Books
from billing.core.transaction import Transaction
from billing.errors import Code, Path, Refusal
from billing.payments import receiving
from billing.rules.money import total
from models.bills import Bill, BillItemStatus
from models.demands import Demand, DemandStatus
from models.payments import PaymentMethod


@dataclass(frozen=True)
class Collected:
    demand: Demand
    tax_head: str
    # Negative for a rebate that was used.
    amount: Decimal
    # Where the caller stated it.
    path: Path = ()


async def record(tx: Transaction, amounts: Sequence[Collected]) -> None:
    """Post one OUT_OF_BAND payment for each account, and put it on the stated heads.

    Only what is in the balance can be paid, so unbilled demands go on a bill of their own.
    """
    by_account: dict[int, list[Collected]] = defaultdict(list)
    for collected in amounts:
        by_account[collected.demand.account_id].append(collected)
    if not by_account:
        return
    async with open_books(tx, by_account) as books:
        await books.load_by_ids(Demand, (collected.demand.id for collected in amounts))
        bills = []
        for book in books:
            tx.caller.require(Permission.PAYMENT_MANAGE, book.account.services)
            bill = await _bill_unbilled(books, book, by_account[book.account.id])
            await _pay(book, by_account[book.account.id], bill)
            bills += [bill] if bill else []
        # Last, because completion spends the account's credit on whatever is still open.
        await completion.complete(books, bills, completion.Options())
        for bill in bills:
            if bill.error is not None:
                raise completion_refusal(bill)


async def _bill_unbilled(books: Books, book: Book, amounts: Sequence[Collected]) -> Bill | None:
    unbilled = {c.demand.id: c for c in amounts if c.demand.status is DemandStatus.UNBILLED}
    if not unbilled:
        return None
    books.tx.caller.require(Permission.BILL_FETCH, book.account.services)
    if book.active_bill is not None:
        message = "A bill is being prepared for the account. Complete or delete it first."
        raise Refusal(Code.INVALID_STATE, message, *next(iter(unbilled.values())).path)
    [bill] = await generation.open_bills(books.tx, [book])
    own = [generation.item_for(book, bill, book.demands[demand_id]) for demand_id in unbilled]
    await pricing.price(books, own)
    for item in own:
        if item.status is BillItemStatus.ERROR:
            bill.error = item.error
            raise completion_refusal(bill)
    await freezing.freeze(books, own)
    return bill


async def _pay(book: Book, amounts: Sequence[Collected], bill: Bill | None) -> None:
    money = total(collected.amount for collected in amounts)
    if money < 0:
        message = "The rebates that were used are more than the charges that they paid."
        raise Refusal(Code.INVALID_INPUT, message, *min(amounts, key=lambda c: c.amount).path)
    # Rebates that paid for everything stated leave no money to post.
    payment = receiving.add(book, money, PaymentMethod.OUT_OF_BAND, bill) if money else None
    if payment is not None:
        await receiving.post(book, payment)
    for collected in amounts:
        left = collected.amount
        for line in book.lines_of(collected.demand):
            fits = line.tax_head == collected.tax_head and line.open_amount * left > 0
            if fits and collected.demand.billed:
                part = min(left, line.open_amount, key=abs)
                allocation.allocate(book, payment, line, part)
                left -= part
        if left:
            found = book.tx.config.written(collected.amount - left)
            message = f"Only {found} is open on '{collected.tax_head}'."
            raise Refusal(Code.INVALID_INPUT, message, *collected.path)
