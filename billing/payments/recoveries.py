"""Money that comes for a debt that was written off."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal

from sqlmodel import func, select

from billing.bills import debt_clearing
from billing.bills.items import freezing
from billing.books import allocation, posting
from billing.books.book import Book, Books
from billing.config.services import WRITE_OFF
from billing.demands.lines import describe, new_line
from billing.late_fees import written_off_fees
from billing.late_fees.reassessment import reassess
from billing.rules.money import total
from models.base import ZERO
from models.bills import Bill
from models.db.light_rows import light
from models.db.statements import is_in, param
from models.demands import Demand, DemandKind, DemandLine, DemandStatus, LineKind
from models.ledger import LedgerEntryKind
from models.payments import Allocation, Payment

# Amounts by written-off demand, and then by tax head.
Parts = dict[Demand, dict[str, Decimal]]

_ALLOCATIONS = select(Allocation).where(is_in(Allocation.demand_id, param("demands")))
_UNBILLED = select(func.sum(Demand.amount)).where(
    Demand.account_id == param("account"), Demand.status == DemandStatus.UNBILLED
)


async def recover(books: Books, payment: Payment) -> None:
    """Book what is left of a payment against the account's write-offs, as far as they go."""
    await _recover(books, payment, payment.credit)


async def recover_excess(books: Books, payment: Payment) -> None:
    """Like `recover`, but leave the credit that the account's unbilled demands will need."""
    account = books.of(payment).account
    if payment.credit > 0 and account.written_off > 0:
        await books.tx.flush()
        unbilled = await books.tx.db.value(_UNBILLED, account=account.id) or ZERO
        await _recover(books, payment, min(payment.credit, account.credit - unbilled))


async def recover_as_of_receipt(books: Books, payment: Payment) -> None:
    """Pay what was written off after the money came, less the fees that it came in time to avoid."""
    book, day = books.of(payment), payment.received_on
    demands = await debt_clearing.given_up(books, book, WRITE_OFF, after=day)
    if not demands:
        return
    await written_off_fees.lower(books, book, demands, day)
    _record(book, payment, await _split(books, book, demands, payment.credit))


async def _recover(
    books: Books, payment: Payment, money: Decimal, counts_from: date | None = None
) -> None:
    book = books.of(payment)
    if money > 0 and book.account.written_off > 0:
        demands = await debt_clearing.given_up(books, book, WRITE_OFF)
        _record(book, payment, await _split(books, book, demands, money), counts_from)


async def _split(books: Books, book: Book, demands: Sequence[Demand], money: Decimal) -> Parts:
    """Share money over what is not yet recovered of these demands, oldest first."""
    left = min(money, book.account.written_off)
    unrecovered = await debt_clearing.unrecovered(books, book, demands)
    cleared: dict[int, Decimal] = defaultdict(Decimal)
    for each in await books.tx.db.rows(_ALLOCATIONS, demands=[demand.id for demand in demands]):
        cleared[each.line_id] += ZERO if each.payment_id else each.amount

    parts: Parts = {}
    for demand in demands:
        without_payment: dict[str, Decimal] = defaultdict(Decimal)
        charged: dict[str, Decimal] = defaultdict(Decimal)
        for line in book.lines_of(demand):
            if line.kind is not LineKind.GIVEN_UP:
                without_payment[line.tax_head] += cleared[line.id]
                charged[line.tax_head] += max(line.amount, ZERO)
        recovered = debt_clearing.recovered_by_head(book, demand)
        own: dict[str, Decimal] = defaultdict(Decimal)
        # Allocations can have moved since the write-off, so they only say which heads go first.
        for limits in (without_payment, charged):
            for head, limit in limits.items():
                room = limit - recovered[head] - own.get(head, ZERO)
                if (amount := min(left, room, unrecovered[demand] - total(own.values()))) > 0:
                    own[head] += amount
                    left -= amount
        if own:
            parts[demand] = own
    return parts


def _record(book: Book, payment: Payment, parts: Parts, counts_from: date | None = None) -> None:
    tx = book.tx
    for origin, amounts in parts.items():
        given_up = debt_clearing.write_off_lines(book, origin)[0]
        for line in _add_recovery(book, origin, amounts):
            line.effective_on = counts_from or line.effective_on
            # For lateness, money that came before the write-off makes it that much smaller.
            if payment.received_on < (given_up.effective_on or date.min):
                line.bill_id, line.effective_on = given_up.bill_id, given_up.effective_on
                line.due_date = given_up.due_date
            allocation.allocate(book, payment, line, line.amount)
    if recovered := total(amount for own in parts.values() for amount in own.values()):
        book.account.written_off -= recovered
        tx.audit("payment.recovered", payment, amount=recovered)
        tx.warn("DEBT_RECOVERED", f"{tx.config.written(recovered)} pays debt that was written off.")


def _add_recovery(book: Book, origin: Demand, amounts: Mapping[str, Decimal]) -> list[DemandLine]:
    tx = book.tx
    description = f"Recovered: {describe(tx.config.services[origin.service], origin)}"
    demand = book.add(
        light(Demand)(
            account_id=origin.account_id,
            obligation_id=origin.obligation_id,
            service=origin.service,
            kind=DemandKind.RECOVERY,
            status=DemandStatus.OPEN,
            period_from=origin.period_from,
            period_to=origin.period_to,
            description=description,
            origin_id=origin.id,
            created_at=tx.now,
            updated_at=tx.now,
        )
    )
    lines = [book.add(new_line(demand, h, a, LineKind.CHARGE)) for h, a in amounts.items()]
    credits = {tx.config.ledger.write_off: total(amounts.values())}
    on = max(book.booking_day, *(x.booked_on for x in book.lines_of(origin) if x.booked_on))
    kind = LedgerEntryKind.RECOVERY
    posting.post(book, kind, description, credits, demand=demand, on=on, lines=lines)
    return lines


async def undo(books: Books, payment: Payment) -> None:
    """The payment is taken back, so what it recovered is written off as before."""
    found = await _by_payment(books, books.of(payment))
    await _withdraw(books, found.get(payment, []), "Its payment was reversed.")


async def free_later_payments(books: Books, reversed: Payment) -> None:
    """Let later payments pay the debt that a reversal opened, in place of what they recovered."""
    if await _free(books, reversed):
        await reassess(books)
        await _free(books, reversed)  # For the fees that were owed by the time that they came.


async def recover_from_later_payments(books: Books, reversed: Payment) -> None:
    """Credit that later payments left takes the place of what a reversed one had recovered."""
    book = books.of(reversed)
    if book.account.balance < 0 < book.account.written_off:
        allocation.apply_credit(book)
        for payment in [p for p in book.payments.values() if _follows(p, reversed)]:
            await recover_excess(books, payment)


async def _free(books: Books, reversed: Payment) -> bool:
    book, freed = books.of(reversed), False
    if book.account.balance <= 0:
        return False
    for payment, recoveries in (await _by_payment(books, book)).items():
        lines = [line for demand in recoveries for line in book.lines_of(demand)]
        named = await books.load_by_ids(Bill, [payment.named_bill_id])
        meant = any(bill.written_off_at for bill in named) or any(x.bill_id for x in lines)
        if meant or not _follows(payment, reversed):
            continue
        day = max(line.effective_on or date.min for line in lines)
        owed_then = total(
            x.open_amount for x in book.open_lines() if (x.effective_on or day) <= day
        )
        if (needed := min(owed_then, book.account.balance)) > 0:
            await _withdraw(books, recoveries, "Its payment was needed for other debt.")
            await _recover(books, payment, total(line.amount for line in lines) - needed, day)
            allocation.allocate_payment(book, payment)
            book.change_history(payment.received_on)
            freed = True
    return freed


def _follows(payment: Payment, other: Payment) -> bool:
    """Whether it came later, or was recorded later."""
    return payment.received_on > other.received_on or payment.id > other.id


async def _by_payment(books: Books, book: Book) -> dict[Payment, list[Demand]]:
    """The recoveries that stand, oldest first."""
    demands = await debt_clearing.recoveries(books, book)
    if not demands:
        return {}
    paid = await books.load_rows(_ALLOCATIONS, demands=[demand.id for demand in demands])
    await books.load_by_ids(Payment, (each.payment_id for each in paid))
    found: dict[Payment, list[Demand]] = defaultdict(list)
    for payment_id, demand_id in dict.fromkeys((a.payment_id, a.demand_id) for a in paid):
        if payment_id is not None:
            found[book.payments[payment_id]].append(book.demands[demand_id])
    return found


async def _withdraw(books: Books, recoveries: Sequence[Demand], reason: str) -> None:
    if recoveries:
        book = books.of(recoveries[0])
        book.account.written_off += total(x.amount for d in recoveries for x in book.lines_of(d))
        await freezing.withdraw_demands(books, recoveries, reason, book.booking_day)
