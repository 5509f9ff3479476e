"""Rules for payments, refunds, revisions, write-offs, the clock and closed periods."""

from decimal import Decimal

from tests.simulation import passing_time, tariffs
from tests.simulation.model import Payment
from tests.simulation.step import NotNow, rule
from tests.simulation.tariffs import DAY, ZERO


@rule("paymentCreate", 8, "municipal", "county")
@rule("paymentCreate", 5, "emanifest")
async def pay(step, account):
    if account.balance <= 0 and not step.chance(0.2):
        raise NotNow
    target, telling = {"accountNumber": account.number}, account.balance
    if step.chance(0.4):
        bill = step.pick(account.bills, lambda bill: bill.stands and not bill.with_collector)
        target, telling = {"bill": bill.id}, bill.due
    amount, pending = step.money(telling, tariffs.cents(telling / 3)), step.chance(0.25)
    step.need(account.accepts(amount))
    if made := await step.send(amount=str(amount), method="CASH", pending=pending, **target):
        account.payments.append(Payment(amount, "PENDING", made["id"], "bill" in target))
        if not pending:
            account.pay(account.payments[-1])
            account.just = None if "bill" in target else "paid the account"


def _payment(step, account, *statuses):
    return step.pick(account.payments, lambda p: p.status in statuses)


@rule("paymentSettle", 5)
async def settle(step, account):
    payment = _payment(step, account, "PENDING")
    if await step.send(id=payment.id):
        account.pay(payment)
        account.just = None if payment.names_bill or payment.automatic else "paid the account"


@rule("paymentFail", 2)
@rule("paymentCancel", 1.5)
@rule("paymentDishonour", 2)
async def take_back(step, account):
    becomes, *statuses = {
        "paymentFail": ("FAILED", "PENDING"),
        "paymentCancel": ("CANCELLED", "PENDING", "SETTLED"),
        "paymentDishonour": ("DISHONOURED", "SETTLED"),
    }[step.mutation]
    payment = _payment(step, account, *statuses)
    if await step.send(id=payment.id, reason="Returned"):
        if payment.status == "SETTLED":
            account.moved.add("PAYMENT_REVERSAL")
            account.just = f"{becomes.lower()} a payment"
        payment.status = becomes


@rule("accountUpdate", 1.5)
async def enrol(step, account):
    limit = step.money() if step.chance(0.5) else None
    mandate = {"method": "ACH", "reference": "M-1", "limit": limit and str(limit)}
    leaves = account.mandate and step.chance(0.5)
    if await step.send(id=account.id, automaticPayment=None if leaves else mandate):
        account.mandate = None if leaves else limit or Decimal("Infinity")


@rule("billStopAutomaticPayment", 2)
async def stop_automatic_payment(step, account):
    bill = step.pick(account.bills, lambda bill: bill.automatic == "SCHEDULED")
    if await step.send(id=bill.id):
        bill.automatic = "STOPPED"


@rule("demandDispute", 1)
async def dispute(step, account):
    step.careless = False  # One whose open lines add up to nothing may be disputed too.
    charge = step.pick(account.charges, lambda charge: charge.open > 0 or charge.disputed)
    if await step.send(id=charge.id, disputed=not charge.disputed):
        charge.disputed = not charge.disputed


@rule("refundCreate", 5)
async def refund(step, account):
    amount = step.money(-account.balance, tariffs.cents(-account.balance / 2))
    step.need(amount <= -account.balance)
    input = {"accountNumber": account.number, "method": "CASH", "reason": "Overpaid"}
    if await step.send(amount=str(amount), **input):
        account.owe("REFUND", amount, "REFUND")


def _revisable(step, account):
    return step.pick(account.bills, lambda bill: bill is account.latest and not bill.given_up)


async def _revise(step, bill, part, change):
    direction = "INCREASE" if change > 0 else "DECREASE"
    input = {"amountType": part, "adjustmentType": direction, "amount": str(abs(change))}
    if revised := await step.send("revisions { id }", id=bill.id, **input):
        bill.total += change
    return revised


@rule("billRevise", 4)
async def revise(step, account):
    bill, part = _revisable(step, account), step.random.choice(("CURRENT", "TOTAL", "PREVIOUS"))
    change = step.money(bill.due) * step.random.choice((1, -1))
    if part == "PREVIOUS":
        if not Decimal(bill.seen["previousAmount"]) > 0:
            raise NotNow
        step.allowed = step.allowed and None  # What it carries may have been cancelled since.
    if revised := await _revise(step, bill, part, change):
        charge = account.owe("REVISION", change, "REVISION")
        charge.revision = revised["revisions"][-1]["id"]
        bill.revisions.append(charge)


@rule("revisionCancel", 2)
async def cancel_revision(step, account):
    charge = step.pick([charge for charge in account.charges if charge.revision], _stands)
    if await step.send(id=charge.revision, reason="Revised in error"):
        if account.latest and charge in account.latest.revisions:
            account.latest.total -= charge.amount
        account.take_off(charge, "CANCELLED")


def _stands(charge):
    return charge.state == "BILLED" and not charge.closed


@rule("billRevise", 6, "municipal", "emanifest")
async def revise_late_fees(step, account):
    bill = _revisable(step, account)
    part, field = step.random.choice(
        (
            ("LATE_FEE", "lateFeeAmount"),
            ("LATE_FEE_INTEREST", "interestAmount"),
            ("LATE_FEE_FLAT_FEE", "flatFeeAmount"),
        )
    )
    fees = (account.seen["latestBill"] or {"lateFees": []})["lateFees"]
    not_written_off = {each.id: max(ZERO, each.fees.amount) for each in account.bills if each.fees}
    shown = [
        min(Decimal(fee[field]), not_written_off[fee["overdueBill"]["id"]])
        for fee in fees
        if fee["status"] == "ACTIVE"
    ]
    if not shown:
        raise NotNow
    change = step.money(sum(shown), tariffs.cents(sum(shown) / 2)) * step.random.choice((1, -1, -1))
    step.need(-change <= sum(shown, ZERO))
    if await _revise(step, bill, part, change):
        account.spread = (
            "fees_revised",
            change,
            [c for c in account.billed if c.kind == "LATE_FEE"],
        )
        account.moved.add("REVISION")


@rule("billRevise", 1)
async def mark_paid(step, account):
    bill = step.pick(account.bills, lambda bill: bill.due and not account.paid("PENDING"))
    if await step.send(id=bill.id, amountType="TOTAL", adjustmentType="FULL_PAYMENT"):
        account.payments.append(Payment(bill.due, "PENDING"))
        account.pay(account.payments[-1])


@rule("billWriteOff", 1.5)
async def write_off(step, account):
    bill = step.pick(account.bills, lambda bill: bill.due and not account.paid("PENDING"))
    if await step.send(id=bill.id, reason="Not worth pursuing"):
        account.spread = ("given_up", -bill.due, account.billed)
        account.moved.add("WRITE_OFF")


@rule("clockAdvance", 5, "county")
@rule("clockAdvance", 8, "municipal")
@rule("clockAdvance", 16, "emanifest")
async def advance(step, account):
    days = step.random.choice((1, 10, 31, 31, 31))
    accounts = step.touch_all()
    day = min(account.today + days * DAY, passing_time.next_stop(accounts))
    minute = len(step.world.history)  # So that the clock can move within a day.
    if await step.send(to=f"{day}T12:{minute:02}:00{account.setting.utc_offset}"):
        passing_time.advance(accounts, day)
        for each in accounts:
            each.just = "moved the clock"


@rule("accountingPeriodClose", 0.7)
async def close_period(step, account):
    day, closed = account.today - step.random.choice((0, 1, 1, 1, 20)) * DAY, step.world.closed
    step.need(day < account.today and all(earlier < day for earlier in closed))
    if await step.send(through=str(day)):
        closed[day] = await step.world.trial_balance(day)
