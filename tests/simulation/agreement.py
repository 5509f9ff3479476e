"""Compares the API's answer about an account with the model, and learns the new rows' ids."""

from datetime import date
from decimal import Decimal
from itertools import permutations

from tests.simulation import fee_agreement, passing_time
from tests.simulation.tariffs import DAY, ZERO, same

QUERY = """query ($number: String!, $fines: Boolean!) {
    account(number: $number) {
        balance credit
        latestBill {
            lateFees { overdueBill { id } status lateFeeAmount interestAmount flatFeeAmount }
        }
        demands(first: 500) { nodes {
            id kind status periodFrom periodTo amount collectedAmount bill { id }
        } }
        bills(first: 500) { nodes {
            id number status originalAmount totalAmount currentAmount previousAmount
            previousLateFeeAmount amountDue dueDate writtenOffDate automaticPaymentStatus
        } }
        payments(first: 500) { nodes { id status amount receivedOn } }
    }
    billItems(filter: {accountNumber: $number}, first: 500) { nodes { id status amount } }
    fees: demands(filter: {accountNumber: $number, kind: LATE_FEE}, first: 500) @include(if: $fines) {
        nodes { id status description amount collectedAmount lines { kind amount } }
    }
}"""


def check(account, seen, demands, bills, payments, items, fees):
    """The rows come oldest first."""
    if "clock" in account.did and Decimal(seen["balance"]) <= 0:
        account.drop_needless_bill()
    for bill, row in _paired("bills", account.bills, bills):
        bill.number = row["number"]
    pairs = _pair_charges(
        account, [d for d in demands if d["kind"] not in ("LATE_FEE", "RECOVERY")]
    )
    recoveries = [d for d in demands if d["kind"] == "RECOVERY" and d["status"] != "CANCELLED"]
    fee_agreement.check(account, pairs, fees, sum(Decimal(d["amount"]) for d in recoveries))
    _check_charges(account, pairs)
    same("balance", Decimal(seen["balance"]), account.balance)
    same("credit", Decimal(seen["credit"]), max(ZERO, -account.balance))
    if (bill := account.issued_now) and bill.total <= 0 and bill.automatic_on is None:
        bill.automatic = None if bill.automatic == "SCHEDULED" else bill.automatic
    passing_time.pay_automatically(account, bills, payments)
    for payment, row in _paired("payments", account.payments, payments):
        found = (row["status"], Decimal(row["amount"]), row["receivedOn"])
        same("a payment", found, (payment.status, payment.amount, str(payment.received)))
    _check_bills(account, bills)
    _check_items(account, items)
    account.seen = seen
    account.begin_step()


def _paired(what, modelled, rows):
    same(f"number of {what}", len(rows), len(modelled))
    for own, row in zip(modelled, rows, strict=True):
        own.id = own.id or row["id"]
        same(f"order of {what}", row["id"], own.id)
        yield own, row


def _pair_charges(account, rows):
    charges = [_charge_for(account, row) for row in rows]
    unseen = [charge for charge in account.charges if charge not in charges]
    # A quarter gets its demand when it is first frozen.
    unseen_kinds = [c.kind for c in unseen if (c.kind, c.state) != ("RATED", "UNBILLED")]
    same("missing demands", [], [kind for kind in unseen_kinds if kind != "LATE_FEE"])
    account.charges = charges + unseen
    return list(zip(charges, rows, strict=True))


def _check_charges(account, pairs):
    was_open = {charge: charge.open for charge, _ in pairs}
    reductions_waited = account.has_reductions_waiting
    bills = {bill.id: bill for bill in account.bills}
    for charge, row in pairs:
        name = f"{charge.kind} demand from {row['periodFrom']}"
        state = "BILLED" if row["status"] in ("OPEN", "PAID") else row["status"]
        same(f"state of {name}", state, charge.state)
        same(f"amount of {name}", Decimal(row["amount"]), charge.amount)
        bill = bills[row["bill"]["id"]] if row["bill"] else None
        if charge.kind in ("CHARGE", "RATED"):
            same(f"bill of {name}", bill and bill.id, charge.bill and charge.bill.id)
        charge.bill, charge.starts = bill, row["periodFrom"]
        if charge.kind == "REVISION" and charge.service is None:
            account.place_revision(charge)
        charge.open = charge.amount - Decimal(row["collectedAmount"]) if state == "BILLED" else ZERO
        if charge.kind == "REFUND" and charge.open > was_open[charge]:
            account.blur("a refund is owed")
            charge.untold += charge.open - was_open[charge]
        charge.opened_again = charge.open > was_open[charge] or not charge.has_open_lines
        charge.has_open_lines = row["status"] == "OPEN"
    # With late fees a reduction goes first to its own bill, which may be a later one.
    if "paid the account" in account.did and not (account.policy and reductions_waited):
        _check_payment_order(account, was_open)


def _check_payment_order(account, was_open):
    places = {}
    for charge in was_open:
        dues = {part.due for part in charge.parts if part.amount > 0} if account.policy else {None}
        if len(dues) == 1 and (charge.accrues or not account.policy):
            places[charge] = (charge.disputed, dues.pop() or date.max, charge.starts)
    for first, later in permutations(places, 2):
        jumped = places[first] < places[later] and first.open > 0 and later.open < was_open[later]
        assert not jumped, f"A payment went to {later.starts} while {first.starts} is open"


def _charge_for(account, row):
    for charge in account.charges:
        if charge.id == row["id"]:
            return charge
    for charge in account.charges:
        period = (row["periodFrom"], row["periodTo"])
        right_period = charge.kind != "RATED" or tuple(map(str, charge.period)) == period
        if charge.id is None and charge.kind == row["kind"] and right_period:
            charge.id = row["id"]
            return charge
    raise AssertionError(f"The model expects no such demand: {row}")


def _check_items(account, rows):
    for item, row in _paired("items", account.items, rows):
        same("status of an item", row["status"], item.status)
        # A rebill that was waiting when its debt was given up can only be undone.
        if item.status == "FREEZABLE" and not item.charge.closed:
            expected = item.charge.amount - item.charge.rated + item.rated
            same("amount of an item", Decimal(row["amount"]), expected)


def _check_bills(account, rows):
    owed = max(ZERO, account.balance)
    for n, (bill, row) in enumerate(_paired("bills", account.bills, rows), 1):
        total, was_due = Decimal(row["totalAmount"]), bill.due
        bill.due = Decimal(row["amountDue"])
        same(f"automatic payment of bill {n}", row["automaticPaymentStatus"], bill.automatic)
        was_closed, bill.seen = bill.closed, row
        if not bill.stands:
            same(f"status of bill {n}", (row["status"], bill.due), (bill.state, 0))
            continue
        if bill.total is None or bill.total - bill.may_fall_by <= total <= bill.total:
            bill.total, bill.may_fall_by = total, ZERO
        same(f"due date of bill {n}", row["dueDate"], str(bill.due_date))
        _check_closing(account, bill, n, was_due, was_closed)
        if bill.due and not was_due and "cancelled a payment" in account.did:
            account.spared_until = account.due_if_told_now + DAY
        parts = ("currentAmount", "previousAmount", "previousLateFeeAmount")
        same(f"original amount of bill {n}", Decimal(row["originalAmount"]), bill.original)
        same(f"total of bill {n}", total, bill.total)
        same(f"sum of the parts of bill {n}", sum(Decimal(row[part]) for part in parts), total)
        assert 0 <= bill.due <= max(ZERO, min(total, owed)), f"Bill {n} asks too much: {row}"
        if bill is account.latest and account.moved <= {"PAYMENT", "REVISION"}:
            same(f"amount due on bill {n}", bill.due, owed)
        assert row["status"] in _statuses(account, bill), f"Bill {n} has the wrong status: {row}"


def _check_closing(account, bill, n, was_due, was_closed):
    """A bill is closed when what it asked for is given up, and only then."""
    gave_up = "gave up" in account.did
    if bill.closed != was_closed:
        assert gave_up or "recalled" in account.did, f"Bill {n} was closed or opened for no reason"
    if gave_up and was_due and not bill.due and bill is not account.latest_before_step:
        assert bill.closed, f"Bill {n} says paid, though its debt was given up"
    if bill is account.written_off_bill:
        assert bill.written_off, f"Bill {n} does not say that it was written off"
    if not bill.closed:
        bill.last_fees = None
        return
    parts = (part for charge in account.charges for part in charge.parts if part.bill is bill)
    if any(part.amount > 0 and bill not in part.asked_by for part in parts):
        bill.last_fees = None
        account.blur("an increase goes on accruing on a bill that was given up")
    elif bill.last_fees is None:
        bill.last_fees = bill.fees.heads["LATE_FEE"] if bill.fees else ZERO
    for charge in account.billed:
        own = charge.accrues_on(bill)
        if own and charge.has_open_lines and (charge.opened_again or not was_closed):
            account.revive(charge)


def _statuses(account, bill):
    if bill.with_collector:
        return ["SENT_TO_COLLECTIONS"]
    if bill.total <= 0:
        return ["CREDIT" if bill.total else "ZERO_BALANCE"]
    if not bill.due:
        return ["PAID"]
    waiting = "READY_FOR_PAYMENT" if bill is account.latest else "UNPAID"
    return [waiting, "IN_PROGRESS"] if account.paid("PENDING") else [waiting]
