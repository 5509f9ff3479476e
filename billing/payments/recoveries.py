"""Money that comes for a debt that was written off."""

from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal

from billing.bills.items import freezing
from billing.books import allocation, posting
from billing.books.book import Book, Books
from billing.demands.lines import describe, new_line
from billing.rules.money import total
from models.db.light_rows import light
from models.demands import Demand, DemandKind, DemandLine, DemandStatus, LineKind
from models.ledger import LedgerEntryKind
from models.payments import Payment

# Oldest first: each demand that was written off, with what is not yet recovered of it in all, and
# what was cleared without a payment on each of its heads and is not yet recovered.
_WRITTEN_OFF = """
    with recovered as (
        select r.origin_id, l.tax_head, l.amount from demand r join demand_line l on l.demand_id = r.id
        where r.account_id = :account and r.kind = 'RECOVERY' and r.status <> 'CANCELLED'
    ), written_off as (
        select d.id, -sum(l.amount) as amount from demand d join demand_line l on l.demand_id = d.id
        where d.account_id = :account and l.kind = 'GIVEN_UP' and l.tax_head = 'WRITE_OFF' group by 1
    )
    select w.id, l.tax_head,
        w.amount - (select coalesce(sum(amount), 0) from recovered where origin_id = w.id),
        sum(a.amount) - (select coalesce(sum(amount), 0) from recovered
                         where origin_id = w.id and tax_head = l.tax_head)
    from written_off w join demand_line l on l.demand_id = w.id and l.kind <> 'GIVEN_UP'
    join allocation a on a.line_id = l.id and a.payment_id is null
    group by w.id, w.amount, l.tax_head order by w.id, min(l.id)
"""


async def recover(books: Books, payment: Payment) -> None:
    """Book what is left of a payment against the account's write-offs, as far as they go."""
    book, tx = books.of(payment), books.tx
    money = left = min(payment.credit, book.account.written_off)
    if money <= 0:
        return
    await tx.flush()
    parts: dict[int, dict[str, Decimal]] = defaultdict(dict)
    for demand_id, head, of_demand, of_head in await tx.db.records(
        _WRITTEN_OFF, account=payment.account_id
    ):
        amount = min(left, of_head, of_demand - total(parts.get(demand_id, {}).values()))
        if amount > 0:
            parts[demand_id][head], left = amount, left - amount

    for origin in await books.load_by_ids(Demand, parts):
        for line in _add_recovery(book, origin, parts[origin.id]):
            allocation.allocate(book, payment, line, line.amount)
    if recovered := money - left:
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
    book = books.of(payment)
    recoveries = await books.load_rows(
        Demand,
        "t.kind = 'RECOVERY'"
        " and t.id = any(array(select demand_id from allocation where payment_id = :payment))",
        payment=payment.id,
    )
    book.account.written_off += total(demand.amount for demand in recoveries)
    await freezing.withdraw_demands(
        books, recoveries, "Its payment was reversed.", book.booking_day
    )
