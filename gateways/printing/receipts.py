"""A payment's receipt as the data that its template prints."""

from decimal import Decimal

from sqlalchemy import case
from sqlmodel import col, func, select

from billing.core.session import CallerContext
from gateways.printing.contents import MAX_ROWS
from gateways.printing.formats import Data, Formats
from models.accounts import Account
from models.bills import Bill
from models.db.statements import param, whole
from models.demands import Demand, DemandLine
from models.payments import Allocation, Payment, PaymentStatus

_AS_ISSUED = """
    select d, paid ->> 1, (paid ->> 2)::numeric
    from payment p, jsonb_array_elements(p.receipt -> 'paid') with ordinality rows (paid, n)
    join demand d on d.id = (paid ->> 0)::bigint
    where p.id = :id and p.status = 'SETTLED' order by d.period_from, d.id, n limit :max_rows
"""
# For a payment that is older than stored receipts. A line that is kept off the bill is not named.
_head = case((col(DemandLine.show_on_bill), col(Allocation.tax_head))).label("tax_head")
_amount = func.sum(col(Allocation.amount))
_paid = (
    select(
        col(Allocation.demand_id),
        _head,
        _amount.label("amount"),
        func.min(Allocation.id).label("first"),
    )
    .join_from(Allocation, DemandLine, col(DemandLine.id) == Allocation.line_id)
    .where(Allocation.payment_id == param("id"))
    .group_by(col(Allocation.demand_id), _head)
    .having(_amount != 0)
    .subquery("paid")
)
_ALLOCATIONS = (
    select(whole(Demand), _paid.c.tax_head, _paid.c.amount)
    .join_from(_paid, Demand, col(Demand.id) == _paid.c.demand_id)
    .order_by(col(Demand.period_from), col(Demand.id), _paid.c.first)
    .limit(param("max_rows"))
)


async def load_receipt(session: CallerContext, payment: Payment) -> Data:
    """For a payment that has a receipt number, and that the caller was found to see."""
    db, formats = session.db, Formats(session.config)
    [account] = await db.rows(select(Account).where(Account.id == payment.account_id))
    paid = []
    for record, tax_head, amount in await db.records(
        _AS_ISSUED if payment.receipt else _ALLOCATIONS, id=payment.id, max_rows=MAX_ROWS
    ):
        demand = Demand.of(record)
        paid.append(
            {
                "period": formats.period(demand.period_from, demand.period_to),
                "description": demand.description or formats.service(demand.service),
                "tax_head": tax_head and formats.head(demand.service, tax_head),
                "amount": amount,
            }
        )
    stands = payment.status is PaymentStatus.SETTLED
    credit = Decimal(payment.receipt["credit"]) if stands and payment.receipt else payment.credit
    return formats.letterhead("receipt", session.tenant.code, account, payment) | {
        "number": payment.receipt_number,
        "status": payment.status.value,
        "date": formats.day(payment.settled_at),
        "received_on": formats.day(payment.received_on),
        "taken_by": payment.taken_by,
        "amount": formats.money(payment.amount),
        "method": payment.method.value,
        "reference": payment.reference,
        "paid_by": payment.paid_by,
        "bill_number": await db.value(select(Bill.number).where(Bill.id == payment.bill_id)),
        "allocations": formats.table(paid, payment.amount - credit),
        "credit": formats.money(credit) if credit else None,
        "reversal": None
        if stands
        else {"date": formats.day(payment.updated_at), "reason": payment.cancel_reason},
    }
