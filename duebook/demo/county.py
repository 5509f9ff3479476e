"""A year at a county treasurer's: rated taxes, fees, corrections and an exception."""

from datetime import date, timedelta

from sqlmodel import col, select

from billing.accounts import actions as accounts
from billing.accounts import obligation_transfers, obligations, people, terms
from billing.bills.items import actions as item_actions
from billing.demands import creation as demands
from billing.payments import actions as payments
from duebook.demo.script import Script
from models.accounts import Obligation
from models.bills import Bill, BillStatus
from models.payments import Payment, PaymentStatus

HOME, SHOP, AUTOMATIC, UNVALUED = "100-01", "100-02", "100-03", "100-04"
SELLER, BUYER = "100-05", "100-06"
NAMES = {
    HOME: "Owner of 12 Example Street",
    SHOP: "Example Hardware Co.",
    AUTOMATIC: "Owner of 7 Sample Court",
    UNVALUED: "Owner of Lot 9, Model Acres",
}


def _value(dollars: int) -> list[dict[str, object]]:
    return [{"code": "ASSESSED_VALUE", "value": dollars}]


async def history(script: Script) -> None:
    months = list(script.months())
    start = months[0][0]
    await script.go_to(start)
    home = await _open_accounts(script, start)
    for month, (first, last) in enumerate(months):
        if month in (2, 11):
            fee = {"service": "FEES", "period_from": first, "period_to": first}
            await script.do(demands.create, consumer_code=HOME, template="ASSESSMENT_REVIEW", **fee)
            pages = [{"code": "PAGES", "value": 120}]
            await script.do(demands.create, consumer_code=SHOP, quantities=pages, **fee)
        if month == 8:  # The review found the house overvalued from the start.
            await script.do(
                terms.set_terms, id=home.id, effective_from=start, quantities=_value(228_000)
            )
            await script.do(item_actions.rebill_obligation, id=home.id, reason="WRONG_QUANTITY")
        if month == 6:
            await _sell_a_parcel(script, first)
        if month == 11:  # Its value is unknown, so the last run leaves its bill ACTIVE.
            await _obligation(script, UNVALUED, "PROPERTY", months[-6][0])
        await script.go_to(last + timedelta(days=1))  # The cycle runs on the way.
        await _collect(script, pay=month < 11)


async def _open_accounts(script: Script, start: date) -> Obligation:
    for n, (number, name) in enumerate(NAMES.items(), 1):
        await script.do(
            accounts.create,
            number=number,
            name=name,
            mailing_address=f"PO Box {100 + n}\nExampleville, IL 60000",
            account_type="OPEN_ITEM" if number == SHOP else None,
            automatic_payment={"method": "ACH", "reference": "MANDATE-1"}
            if number == AUTOMATIC
            else None,
        )
    await script.do(
        people.add,
        account_number=HOME,
        name="Example Mortgage Servicing",
        relationship="AGENT",
        mailing_address="PO Box 900\nExampleville, IL 60000",
        delivery={"method": "POST", "format": "SUMMARY"},
    )
    for number in (HOME, SHOP):
        await _obligation(script, number, "FEES", start)
    await _obligation(
        script, HOME, "VEHICLE", start, quantities=[{"code": "WEIGHT_LB", "value": 3900}]
    )
    await _obligation(
        script, SHOP, "PROPERTY", start, rate="COMMERCIAL", quantities=_value(720_000)
    )
    await _obligation(script, AUTOMATIC, "PROPERTY", start, quantities=_value(185_000))
    homestead = [{"code": "HOMESTEAD", "percent": 20}]
    return await _obligation(
        script, HOME, "PROPERTY", start, quantities=_value(240_000), exemptions=homestead
    )


async def _sell_a_parcel(script: Script, bought: date) -> None:
    """It changes hands after 40 days, and each owner pays for its own."""
    for number, name in ((SELLER, "Example Builders"), (BUYER, "Owner of 3 Specimen Lane")):
        address = f"PO Box {number[-2:]}\nExampleville, IL 60000"
        await script.do(accounts.create, number=number, name=name, mailing_address=address)
    parcel = await _obligation(script, SELLER, "PROPERTY", bought, quantities=_value(240_000))
    sold = bought + timedelta(days=40)
    await script.do(
        obligation_transfers.transfer, id=parcel.id, account_number=BUYER, starts_on=sold
    )


async def _obligation(
    script: Script, number: str, service: str, start: date, **terms: object
) -> Obligation:
    return await script.do(
        obligations.create,
        account_number=number,
        service=service,
        consumer_code=number,
        starts_on=start,
        **terms,
    )


async def _collect(script: Script, *, pay: bool) -> None:
    session = script.tx.session
    pending = select(Payment).where(Payment.status == PaymentStatus.PENDING)
    for waiting in await session.visible(pending):
        await script.do(payments.settle, id=waiting.id)
    by_hand = select(Bill).where(
        Bill.status == BillStatus.READY_FOR_PAYMENT, col(Bill.automatic_payment_status).is_(None)
    )
    for bill in await session.visible(by_hand) if pay else ():
        await script.do(payments.create, bill=bill.id, amount=bill.amount_due, method="CHEQUE")
