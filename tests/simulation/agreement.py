"""Compares the API's answer about an account with the model, and learns the new rows' ids."""

from decimal import Decimal
from itertools import permutations

from tests.simulation import passing_time
from tests.simulation.tariffs import ZERO

QUERY = """query ($number: String!) {
    account(number: $number) {
        balance credit
        latestBill {
            lateFees { overdueBill { id } status lateFeeAmount interestAmount flatFeeAmount }
        }
        demands(first: 500) { nodes { id kind status periodFrom amount collectedAmount bill { id } } }
        bills(first: 500) { nodes {
            id status originalAmount totalAmount currentAmount previousAmount
            previousLateFeeAmount amountDue dueDate writtenOffDate automaticPaymentStatus
        } }
        payments(first: 500) { nodes { id status amount } }
    }
    billItems(filter: {accountNumber: $number}, first: 500) { nodes { id status amount } }
}"""


def same(what, found, expected):
    assert found == expected, f"{what}: the API has {found}, the model {expected}"


def check(account, seen, demands, bills, payments, items):
    """The rows come oldest first."""
    same("balance", Decimal(seen["balance"]), account.balance)
    same("credit", Decimal(seen["credit"]), max(ZERO, -account.balance))
    passing_time.pay_automatically(account, bills, account.just == "moved the clock")
    for payment, row in _paired("payments", account.payments, payments):
        same("a payment", (row["status"], Decimal(row["amount"])), (payment.status, payment.amount))
    _check_bills(account, bills)
    _check_charges(account, demands)
    _check_items(account, items)
    account.seen, account.just = seen, None


def _paired(what, modelled, rows):
    same(f"number of {what}", len(rows), len(modelled))
    for own, row in zip(modelled, rows, strict=True):
        own.id = own.id or row["id"]
        same(f"order of {what}", row["id"], own.id)
        yield own, row


def _check_charges(account, rows):
    charges = [_charge_for(account, row) for row in rows]
    unseen = [charge for charge in account.charges if charge not in charges]
    # A quarter gets its demand when it is first frozen.
    same(
        "missing demands",
        [],
        [c.kind for c in unseen if (c.kind, c.state) != ("RATED", "UNBILLED")],
    )
    account.charges = charges + unseen
    pairs = list(zip(charges, rows, strict=True))
    _take_spread(account, pairs)

    was_open = {charge: charge.open for charge in charges}
    bills = {bill.id: bill for bill in account.bills}
    for charge, row in pairs:
        name = f"{charge.kind} demand from {row['periodFrom']}"
        state = "BILLED" if row["status"] in ("OPEN", "PAID") else row["status"]
        same(f"state of {name}", state, charge.state)
        same(f"amount of {name}", Decimal(row["amount"]), charge.amount)
        bill = bills[row["bill"]["id"]] if row["bill"] else None
        if charge.kind in ("CHARGE", "RATED"):
            same(f"bill of {name}", bill and bill.id, charge.bill and charge.bill.id)
        charge.closed |= bool(charge.given_up)
        charge.bill, charge.starts = bill, row["periodFrom"]
        charge.has_open_lines = row["status"] == "OPEN"
        charge.open = charge.amount - Decimal(row["collectedAmount"]) if state == "BILLED" else ZERO
    if account.just == "paid the account":
        for first, later in permutations(charges, 2):
            in_order = (first.disputed, first.starts) < (later.disputed, later.starts)
            jumped = in_order and first.open > 0 and later.open < was_open[later]
            assert not jumped, f"A payment went to {later.starts} while {first.starts} is open"


def _charge_for(account, row):
    for charge in account.charges:
        if charge.id == row["id"]:
            return charge
    for charge in account.charges:
        right_period = charge.kind != "RATED" or str(charge.period[0]) == row["periodFrom"]
        if charge.id is None and charge.kind == row["kind"] and right_period:
            charge.id = row["id"]
            return charge
    raise AssertionError(f"The model expects no such demand: {row}")


def _take_spread(account, pairs):
    if account.spread:
        (attribute, expected, allowed), account.spread = account.spread, None
        parts = {c: Decimal(row["amount"]) - c.amount for c, row in pairs if c in allowed}
        same(f"sum of the changes to {attribute}", sum(parts.values()), expected)
        for charge, part in parts.items():
            setattr(charge, attribute, getattr(charge, attribute) + part)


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
        total, bill.due = Decimal(row["totalAmount"]), Decimal(row["amountDue"])
        same(f"automatic payment of bill {n}", row["automaticPaymentStatus"], bill.automatic)
        if bill.stands:
            passing_time.count_lateness(account, bill, row)
        bill.seen = row
        if not bill.stands:
            same(f"status of bill {n}", (row["status"], bill.due), (bill.state, 0))
            continue
        bill.total = total if bill.total is None else bill.total
        parts = ("currentAmount", "previousAmount", "previousLateFeeAmount")
        same(f"original amount of bill {n}", Decimal(row["originalAmount"]), bill.original)
        same(f"total of bill {n}", total, bill.total)
        same(f"sum of the parts of bill {n}", sum(Decimal(row[part]) for part in parts), total)
        assert 0 <= bill.due <= max(ZERO, min(total, owed)), f"Bill {n} asks too much: {row}"
        if bill is account.latest and account.moved <= {"PAYMENT", "REVISION"}:
            same(f"amount due on bill {n}", bill.due, owed)
        assert row["status"] in _statuses(account, bill), f"Bill {n} has the wrong status: {row}"


def _statuses(account, bill):
    if bill.with_collector:
        return ["SENT_TO_COLLECTIONS"]
    if bill.total <= 0:
        return ["CREDIT" if bill.total else "ZERO_BALANCE"]
    if not bill.due:
        return ["PAID"]
    waiting = "READY_FOR_PAYMENT" if bill is account.latest else "UNPAID"
    return [waiting, "IN_PROGRESS"] if account.paid("PENDING") else [waiting]
