"""Rules for payments, refunds, revisions and write-offs."""

from decimal import Decimal

from tests.simulation import tariffs
from tests.simulation.step import NotNow, rule
from tests.simulation.tariffs import DAY, ZERO


def day_received(step, account):
    """Often today, or else a day on which it matters whether the money had come."""
    if step.chance(0.6):
        return account.today
    dues = [bill.due_date + days * DAY for bill in account.bills if bill.stands for days in (0, 1)]
    days = [*dues, account.today - step.random.randint(1, 45) * DAY]
    return step.random.choice([day for day in days if day < account.today])


@rule("paymentCreate", 8, "municipal", "county")
@rule("paymentCreate", 5, "emanifest")
async def pay(step, account):
    if account.balance <= 0 and not step.chance(0.2):
        raise NotNow
    target, telling, bill = {"accountNumber": account.number}, account.balance, None
    if step.chance(0.4):
        bill = step.pick(account.bills, lambda bill: bill.stands and not bill.with_collector)
        target, telling = {"bill": bill.id}, bill.due
    amount, pending = step.money(telling, tariffs.cents(telling / 3)), step.chance(0.25)
    step.need(account.accepts(amount))
    received = day_received(step, account)
    input = {"amount": str(amount), "method": "CASH", "receivedOn": str(received), **target}
    if made := await step.send(pending=pending, **input):
        payment = account.announce(amount, id=made["id"], bill=bill, received=received)
        if not pending:
            account.pay(payment)


def _payment(step, account, *statuses):
    return step.pick(account.payments, lambda p: p.status in statuses)


@rule("paymentSettle", 5)
async def settle(step, account):
    payment = _payment(step, account, "PENDING")
    received = day_received(step, account) if step.chance(0.3) else None
    if await step.send(id=payment.id, receivedOn=received and str(received)):
        payment.received = received or payment.received
        account.pay(payment)


@rule("paymentTransfer", 2)
async def transfer(step, account):
    old = _payment(step, account, "PENDING", "SETTLED")
    [other] = [other for other in step.touch_all() if other is not account]
    if made := await step.send(id=old.id, accountNumber=other.number, reason="Wrong account"):
        dates = {"received": old.received, "lapses_on": old.lapses_on}
        new = other.announce(old.amount, id=made["id"], **dates)
        if old.status == "SETTLED":
            other.pay(new)
        account.take_back(old, "CANCELLED")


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
        account.take_back(payment, becomes)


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
        charge.dispute_days.append(account.today)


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
        account.cancel_revision(charge)


def _stands(charge):
    return charge.state == "BILLED" and not charge.closed and not charge.cut


@rule("billRevise", 6)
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
        min(Decimal(fee[field]), not_written_off.get(fee["overdueBill"]["id"], ZERO))
        for fee in fees
        if fee["status"] == "ACTIVE"
    ]
    if not shown:
        raise NotNow
    change = step.money(sum(shown), tariffs.cents(sum(shown) / 2)) * step.random.choice((1, -1, -1))
    step.need(-change <= sum(shown, ZERO))
    if await _revise(step, bill, part, change):
        account.fees_revised_by = change
        account.moved.add("REVISION")


def _not_being_paid(step, account):
    """A bill that asks for money. Pending payments bar it if they cover it, or one it carries."""
    pending = account.paid("PENDING")
    bill = step.pick(account.bills, lambda bill: bill.due and pending < account.balance)
    if pending:
        step.allowed = step.allowed and None
    return bill


@rule("billRevise", 1)
async def mark_paid(step, account):
    bill = _not_being_paid(step, account)
    if await step.send(id=bill.id, amountType="TOTAL", adjustmentType="FULL_PAYMENT"):
        account.pay(account.announce(bill.due, bill=bill))


@rule("billWriteOff", 1.5)
async def write_off(step, account):
    bill = _not_being_paid(step, account)
    if await step.send(id=bill.id, reason="Not worth pursuing"):
        account.written_off_bill = bill
