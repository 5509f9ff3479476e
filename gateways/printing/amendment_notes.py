"""An amendment's credit or debit note as the data that its template prints."""

from sqlmodel import col, select

from billing.core.session import CallerContext
from gateways.printing.formats import Data, Formats
from models.accounts import Account, Obligation
from models.amendments import Amendment, AmendmentLine
from models.bills import Bill
from models.demands import Demand


async def load_note(session: CallerContext, amendment: Amendment) -> Data:
    """For an amendment that has a note number, and that the caller was found to see."""
    db, formats = session.db, Formats(session.config)
    [account] = await db.rows(select(Account).where(Account.id == amendment.account_id))
    [obligation] = await db.rows(select(Obligation).where(Obligation.id == amendment.obligation_id))
    [demand] = await db.rows(select(Demand).where(Demand.id == amendment.demand_id))
    lines = await db.rows(
        select(AmendmentLine)
        .where(AmendmentLine.amendment_id == amendment.id)
        .order_by(col(AmendmentLine.id))
    )
    rows = [
        {
            "description": line.description or formats.head(line.service, line.tax_head),
            "amount": line.amount,
        }
        for line in lines
    ]
    reason = session.config.amendments.reasons.get(amendment.reason)
    bill_number = await db.value(select(Bill.number).where(Bill.id == amendment.bill_id))
    return formats.letterhead("note", session.tenant.code, account, amendment) | {
        "number": amendment.note_number,
        "kind": "CREDIT_NOTE" if amendment.amount < 0 else "DEBIT_NOTE",
        "date": formats.day(amendment.consumed_at),
        "amount": formats.money(abs(amendment.amount)),
        "amendment_number": amendment.number,
        "reason": reason.name if reason else amendment.reason.replace("_", " ").capitalize(),
        "order_number": amendment.reason_document_number,
        "effective_from": formats.day(amendment.effective_from),
        "effective_till": formats.day(amendment.effective_till),
        "service": formats.service(amendment.service),
        "consumer_code": obligation.consumer_code,
        "period": formats.period(demand.period_from, demand.period_to),
        "bill_number": bill_number,
        "lines": formats.table(rows, amendment.amount),
    }
