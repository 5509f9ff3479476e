"""Which demand an approved amendment goes on, and when it may go on none."""

from sqlmodel import and_, col, func, or_, select

from billing.books.book import Books
from billing.core.transaction import Transaction
from models.amendments import Amendment, AmendmentDue, AmendmentReason
from models.db.statements import param
from models.demands import Demand, DemandKind, DemandLine, DemandStatus, LineKind

_IS_CHARGE = col(Demand.kind).in_([DemandKind.CHARGE, DemandKind.RATED])

# Within an account a later row has a greater id, so ids say what happened before the amendment.
_earlier = and_(
    Demand.obligation_id == param("obligation"),
    Demand.id < param("amendment"),
    Demand.status != DemandStatus.CANCELLED,
)
_given_up = (
    select(func.max(DemandLine.id).filter(col(DemandLine.amount) < 0).label("last_line"))
    .join_from(Demand, DemandLine)
    .where(_earlier, DemandLine.kind == LineKind.GIVEN_UP)
    .group_by(col(Demand.id))
    .having(func.sum(DemandLine.amount) < 0)
    .subquery("given_up")
)
_HISTORY = select(
    select(func.max(_given_up.c.last_line)).scalar_subquery(),
    select(func.coalesce(func.max(Demand.id), 0)).where(_earlier, _IS_CHARGE).scalar_subquery(),
    select(func.coalesce(func.sum(AmendmentDue.amount), 0))
    .where(AmendmentDue.amendment_id == param("amendment"))
    .scalar_subquery(),
)


async def demand_for(books: Books, amendment: Amendment) -> Demand | None:
    """The unpaid demand with the latest period; for an arrear write-off, the oldest arrear."""
    owed = and_(Demand.status == DemandStatus.OPEN, Demand.amount > Demand.collected_amount)
    unpaid = await books.load_rows(
        select(Demand).where(
            Demand.obligation_id == amendment.obligation_id,
            _IS_CHARGE,
            or_(Demand.status == DemandStatus.UNBILLED, owed),
        )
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
