"""A year in a small city: water billed monthly, and property tax."""

from datetime import date, timedelta
from decimal import Decimal

from billing.accounts import actions as accounts
from billing.accounts import obligations
from billing.amendments import actions, creation
from billing.bills import fetching
from billing.demands import changes as demand_changes
from billing.demands import creation as demands
from billing.payments import actions as payments
from billing.payments import transfers as payment_transfers
from billing.rules.money import round_half_up
from duebook.demo.script import Script, lines
from models.amendments import AmendmentReason
from models.bills import Bill

# Each water account pays in its own way.
PROMPT, BEHIND, AHEAD, BOUNCES, IN_PART = "WS-1001", "WS-1002", "WS-1003", "WS-1004", "WS-1005"
CONSUMERS = {
    PROMPT: "Canal Road Bakery",
    BEHIND: "Station Bazaar Laundry",
    AHEAD: "Riverside School",
    BOUNCES: "Mill Lane Workshop",
    IN_PART: "Old Town Tea House",
    "SW-2001": "Clock Tower Apartments",
    "PT-3001": "Grain Market Warehouse",
}


async def history(script: Script) -> None:
    for n, (number, name) in enumerate(CONSUMERS.items(), 1):
        address = f"{n} Example Road\nWard {n}"
        await script.do(accounts.create, number=number, name=name, mailing_address=address)
        await script.do(
            obligations.create, account_number=number, service=number[:2], consumer_code=number
        )
    for month, (first, last) in enumerate(script.months()):
        await script.go_to(last + timedelta(days=1))
        issued = await _bill_month(script, month, first, last)
        if first.month == 4:
            await _property_tax(script, first)
        await script.go_to(last + timedelta(days=9))
        await _collect(script, month, issued)
    await _amend(script)


async def _bill_month(script: Script, month: int, first: date, last: date) -> dict[str, Bill]:
    issued = {}
    for n, number in enumerate(code for code in CONSUMERS if not code.startswith("PT")):
        charge = Decimal(300 + 85 * n + 35 * (month * 7 % 5))
        water = lines(WS_CHARGE=charge, WS_WATER_CESS=charge * Decimal("0.05"))
        demand = await script.do(
            demands.create,
            service=number[:2],
            consumer_code=number,
            period_from=first,
            period_to=last,
            lines=water if number.startswith("WS") else lines(SW_CHARGE=450),
        )
        if bill := await script.do(fetching.fetch, account_number=number):
            issued[number] = bill
        if (number, month) == (PROMPT, 5):
            await script.do(
                demand_changes.update,
                id=demand.id,
                lines=lines(WS_CHARGE=charge - 60),
                public_comments="The meter was read again.",
            )
    return issued


async def _property_tax(script: Script, first: date) -> None:
    await script.do(
        demands.create,
        service="PT",
        consumer_code="PT-3001",
        period_from=first,
        period_to=date(first.year + 1, 3, 31),
        lines=lines(PT_TAX=18000, PT_CESS=900, PT_REBATE=-1800),
    )
    await script.do(fetching.fetch, account_number="PT-3001")
    await script.do(payments.create, account_number="PT-3001", amount=9000, method="BANK_TRANSFER")


async def _collect(script: Script, month: int, issued: dict[str, Bill]) -> None:
    for number, bill in issued.items():
        amount = bill.amount_due
        if number == BEHIND and month >= 8:
            continue
        if number == AHEAD and month % 4 == 3:
            amount += 1500
        if number == IN_PART:
            amount = round_half_up(amount * Decimal("0.75"), Decimal(1))
        if not amount:
            continue
        method = "CHEQUE" if number == BOUNCES else ("CASH", "CARD")[month % 2]
        if number == PROMPT and month == 2:
            await _pay_on_wrong_account(script, amount)
            continue
        payment = await script.do(
            payments.create, bill=bill.id, amount=amount, method=method, paid_by=CONSUMERS[number]
        )
        if number == BOUNCES and month in (4, 11):
            await script.do(payments.dishonour, id=payment.id, reason="Insufficient funds")


async def _pay_on_wrong_account(script: Script, amount: Decimal) -> None:
    """A cheque is keyed two days after it came, on a neighbour's account, and is then moved."""
    came = script.tx.today - timedelta(days=2)
    payment = await script.do(
        payments.create, account_number=AHEAD, amount=amount, method="CHEQUE", received_on=came
    )
    reason = "Keyed on the wrong account"
    await script.do(payment_transfers.transfer, id=payment.id, account_number=PROMPT, reason=reason)


async def _amend(script: Script) -> None:
    """Leaves an amendment in every state."""
    reason = AmendmentReason.DCB_CORRECTION
    documents = [
        {"document_type": kind, "file_name": f"{kind.lower()}.pdf", "external_id": f"records/{n}"}
        for n, kind in enumerate(script.tx.config.amendments.reasons[reason].documents)
    ]
    for number, changes, decision in (
        (BEHIND, lines(WS_CHARGE=-120), actions.approve),
        (PROMPT, lines(WS_TIME_ADHOC_REBATE=-50), actions.approve),
        (BOUNCES, lines(WS_CHARGE=-400), actions.reject),
        (BOUNCES, lines(WS_TIME_ADHOC_PENALTY=100), actions.cancel),
        (IN_PART, lines(WS_WATER_CESS=-10), actions.send_back),
        (BEHIND, lines(WS_CHARGE=-200, WS_WATER_CESS=-10), None),
    ):
        with script.acting_as("demo counter"):
            amendment = await script.do(
                creation.create,
                service="WS",
                consumer_code=number,
                reason=reason,
                documents=documents,
                lines=changes,
                comment="The meter readings were questioned.",
            )
        if decision is not None:
            with script.acting_as("demo approver"):
                await script.do(decision, id=amendment.id)
