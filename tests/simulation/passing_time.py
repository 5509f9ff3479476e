"""What the model expects of the clock: late fees, collections, bills and automatic payments."""

from datetime import date
from decimal import Decimal

from tests.simulation import tariffs
from tests.simulation.model import Payment
from tests.simulation.tariffs import DAY, LAST_MONTH, RUN_RETRY_DAYS, ZERO


def next_stop(accounts):
    """The next 1st, or the day of an automatic payment. The model looks at the books there."""
    waiting = [b.automatic_on for a in accounts for b in a.bills if b.automatic == "SCHEDULED"]
    return min([tariffs.next_first(accounts[0].today), *waiting])


def advance(accounts, to):
    """Move to a day no later than the next stop."""
    setting, day = accounts[0].setting, accounts[0].today
    for account in accounts:
        _chase_debts(account)
    while day < to:
        day += DAY
        # The month's run is repeated on the next days, while it fails for some account.
        retrying = day.day <= 1 + RUN_RETRY_DAYS and day >= tariffs.next_first(setting.starts)
        runs = day.day == 1 or (retrying and any(account.run_failed for account in accounts))
        for account in accounts:
            account.today = day
            _chase_debts(account)
            account.end_quarter(day)
            if setting.preset == "county" and runs:
                if day.day == 1:
                    account.run(None)
                elif account.to_retry:
                    account.run(*account.to_retry)
            elif setting.preset == "emanifest" and day.day == 1:
                account.complete(account.generate(account.billable(day - DAY)))
                account.generate([])


def pay_automatically(account, rows, clock_moved):
    """The last work of a day. `rows` are the account's bills, as the API has them."""
    for bill, row in zip(account.bills, rows, strict=False):
        if bill.automatic != "SCHEDULED" or row["dueDate"] is None:
            continue
        due_date = date.fromisoformat(row["dueDate"])
        bill.automatic_on = bill.automatic_on or max(due_date, bill.issued)
        if clock_moved and bill.automatic_on == account.today:
            left = Decimal(row["amountDue"]) - account.paid("PENDING")
            amount = min(left, account.mandate or ZERO)
            bill.automatic = "SENT" if amount > 0 else "NOT_NEEDED"
            if amount > 0:
                account.payments.append(Payment(amount, "PENDING", automatic=True))


def count_lateness(account, bill, row):
    """Set when a bill will be late, if it is new or has begun to ask for money."""
    due_date = date.fromisoformat(row["dueDate"])
    if not account.setting.late_fees:
        return
    if not bill.seen:
        bill.late_after = due_date if Decimal(row["currentAmount"]) > 0 else None
        bill.fees_put_off = None
    elif not bill.due or Decimal(bill.seen["amountDue"]) or account.just == "dishonoured a payment":
        return
    elif account.just == "cancelled a payment":
        last_day = tariffs.due_date(account.setting.preset, account.today)
        if bill.late_after and _late_day(bill, LAST_MONTH) < last_day:
            bill.collections_on = last_day + DAY
    else:
        bill.late_after, bill.fees_put_off = bill.late_after or due_date, None
        if bill.late_after < account.today:
            bill.late_after = tariffs.due_date(account.setting.preset, account.today)
            bill.earlier_principals += sum(bill.principals)
            bill.principals, bill.collections_on = [], None


def _chase_debts(account):
    """Months that a debt missed, while a payment that was later dishonoured stood, are caught up."""
    while work := [each for each in _work(account) if each[0] <= account.today]:
        day, task, bill = min(work, key=lambda each: (each[0], each[1] is _collect))
        task(account, bill, day)


def _work(account):
    for bill in account.bills:
        if bill.stands and bill.due > 0 and not bill.with_collector:
            if bill.late_after:
                yield bill.fees_put_off or _late_day(bill, len(bill.principals) + 1), _assess, bill
            if bill.collections_on:
                yield bill.collections_on, _collect, bill


def _late_day(bill, month):
    return tariffs.add_months(bill.late_after + DAY, month - 1)


def _own(account, bill):
    kinds = ("CHARGE", "RATED", "REVISION")
    return [charge for charge in account.billed if charge.bill is bill and charge.kind in kinds]


def _open(charges):
    return sum((charge.open for charge in charges), ZERO)


def _principal(account, bill):
    """Bills that were reduced below nothing pay off the others, oldest first."""
    owed = {each: _open(_own(account, each)) for each in account.bills}
    spare = -sum(amount for amount in owed.values() if amount < 0)
    for each in account.bills:
        used = min(spare, max(owed[each], ZERO))
        owed[each], spare = owed[each] - used, spare - used
    return max(ZERO, min(owed[bill], account.balance))


def _assess(account, bill, day):
    at_the_bank = any(p.automatic and p.status == "PENDING" for p in account.payments)
    bill.fees_put_off = day + DAY if at_the_bank else None
    if at_the_bank:
        return
    principal = _principal(account, bill)
    percent = Decimal(tariffs.in_force(tariffs.INTEREST_PERCENT, bill.issued))
    before = tariffs.late_fees(bill.principals, bill.earlier_principals, percent)
    bill.principals.append(principal)
    if not principal:
        return
    fee = tariffs.late_fees(bill.principals, bill.earlier_principals, percent) - before
    bill.fees = bill.fees or account.owe("LATE_FEE", ZERO, "LATE_FEE")
    bill.fees.add({"LATE_FEE": fee})
    bill.fees.open += fee
    account.moved.add("LATE_FEE")
    if len(bill.principals) >= LAST_MONTH:
        bill.collections_on = bill.collections_on or day + DAY


def _collect(account, bill, day):
    own, bill.collections_on = _own(account, bill), None
    principal, pending = _principal(account, bill), account.paid("PENDING")
    if not principal:
        return
    fees = [bill.fees] if bill.fees else []
    disputed = any(c.disputed and (c.open or c.has_open_lines) for c in own + fees)
    if pending or disputed:
        bill.collections_on = day + DAY
        return
    debt, covered = principal + _open(fees), _open(own) - principal
    for charge in own + fees:
        charge.given_up, charge.open = charge.given_up - charge.open, ZERO
    if covered:  # That much stays, on whichever of the charges the API picks.
        _, before, charges = account.spread or (None, ZERO, [])
        account.spread, own[-1].open = ("given_up", before + covered, charges + own), covered
    bill.with_collector, latest = True, account.latest
    if latest is not bill:
        # After other movements, the part of the debt that the latest bill holds is not modelled.
        known = account.moved <= {"COLLECTIONS"} and latest.total is not None
        latest.total = latest.total - debt if known else None
    account.moved.add("COLLECTIONS")
    for other in account.bills:
        if account.balance <= 0 or (other.issued and not _open(_own(account, other))):
            other.due = max(ZERO, min(other.due - debt, account.balance))
