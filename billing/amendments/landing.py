"""Which demand an approved amendment goes on, and when it may go on none."""

from billing.books.book import Books
from billing.core.transaction import Transaction
from models.amendments import Amendment, AmendmentReason
from models.demands import Demand

# Within an account a later row has a greater id, so ids say what happened before the amendment.
_GIVEN_UP = """
    select max(l.id) filter (where l.amount < 0) as last_line
    from demand d join demand_line l on l.demand_id = d.id and l.kind = 'GIVEN_UP'
    where d.obligation_id = :obligation and d.id < :amendment and d.status <> 'CANCELLED'
    group by d.id having sum(l.amount) < 0"""
_HISTORY = f"""
    select (select max(last_line) from ({_GIVEN_UP}) given_up),
        (select coalesce(max(id), 0) from demand where obligation_id = :obligation
         and id < :amendment and kind in ('CHARGE', 'RATED') and status <> 'CANCELLED'),
        (select coalesce(sum(amount), 0) from amendment_due where amendment_id = :amendment)"""


async def demand_for(books: Books, amendment: Amendment) -> Demand | None:
    """The unpaid demand with the latest period; for an arrear write-off, the oldest arrear."""
    unpaid = await books.load_rows(
        Demand,
        "t.obligation_id = :id and t.kind in ('CHARGE', 'RATED')"
        " and (t.status = 'UNBILLED' or t.status = 'OPEN' and t.amount > t.collected_amount)",
        id=amendment.obligation_id,
    )
    if amendment.reason is not AmendmentReason.ARREAR_WRITE_OFF:
        return max(unpaid, key=lambda d: (d.period_from, d.period_to, d.id), default=None)
    # One that a rate has yet to price has no amount.
    owing = (d for d in unpaid if d.amount > 0 or d.quantities is not None)
    arrears = (d for d in owing if d.billed or d.period_from <= books.tx.today)
    return min(
        arrears, key=lambda d: (not d.billed, d.period_from, d.period_to, d.id), default=None
    )


async def reduces_given_up_debt(
    tx: Transaction, amendment: Amendment, demand: Demand | None
) -> bool:
    """Whether it is about a debt that was written off or is with a collector.

    That debt is out of the balance already, so `demand`, or the next, would be forgiven as well.
    """
    if amendment.amount >= 0:
        return False
    await tx.flush()
    [(given_up, last_demand, owed_when_raised)] = await tx.db.records(
        _HISTORY, obligation=amendment.obligation_id, amendment=amendment.id
    )
    if given_up is None:
        return False
    if given_up > amendment.id:
        return True
    if amendment.reason is AmendmentReason.ARREAR_WRITE_OFF:
        return demand is None or demand.id > amendment.id or owed_when_raised <= 0
    # With nothing unpaid it is about the latest debt, which may be one that was paid since.
    return bool(owed_when_raised <= 0 and last_demand < given_up)
