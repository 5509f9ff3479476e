"""What the model expects of the clock: lapses, bills and automatic payments."""

from datetime import date
from decimal import Decimal

from tests.simulation import tariffs
from tests.simulation.tariffs import DAY, RUN_RETRY_DAYS, ZERO


def next_stop(accounts):
    """The next 1st, or the day of an automatic payment. The model looks at the books there."""
    waiting = [b.automatic_on for a in accounts for b in a.bills if b.automatic == "SCHEDULED"]
    return min([tariffs.next_first(accounts[0].today), *waiting])


def advance(accounts, to):
    """Move to a day no later than the next stop."""
    setting, day = accounts[0].setting, accounts[0].today
    for account in accounts:
        account.did.add("clock")
        reopened = any(bill.state == "ACTIVE" and bill.keeps_dates for bill in account.bills)
        if reopened or any(charge.paused_on for charge in account.charges):
            account.blur("time passed while a debt that kept its dates was off the bills")
    while day < to:
        day += DAY
        # The month's run is repeated on the next days, while it fails for some account.
        retrying = day.day <= 1 + RUN_RETRY_DAYS and day >= tariffs.next_first(setting.starts)
        runs = day.day == 1 or (retrying and any(account.run_failed for account in accounts))
        # After long downtime, only the window that is open now is billed.
        runs &= tariffs.next_first(day) > (accounts[0].worker_wakes or day)
        for account in accounts:
            account.today = day
            _lapse(account)
            if setting.preset == "county" and runs:
                if day.day == 1:
                    account.run(None)
                elif account.to_retry:
                    account.run(*account.to_retry)
            elif setting.preset == "emanifest" and day.day == 1:
                account.complete(account.generate(account.billable(day - DAY)))
                account.generate([])


def pay_automatically(account, rows, payments):
    """The last work of a day. `rows` and `payments` are the account's, as the API has them."""
    for bill, row in zip(account.bills, rows, strict=False):
        if bill.automatic != "SCHEDULED" or row["dueDate"] is None:
            continue
        due_date = date.fromisoformat(row["dueDate"])
        bill.automatic_on = bill.automatic_on or max(due_date, account.today)
        if "clock" in account.did and bill.automatic_on == account.today:
            left = Decimal(row["amountDue"]) - account.paid("PENDING")
            amount = _undisputed(account, bill, left, payments[len(account.payments) :])
            bill.automatic = "SENT" if amount > 0 else "NOT_NEEDED"
            if amount > 0:
                account.announce(amount, bill=bill, automatic=True)


def _undisputed(account, bill, due, new_payments):
    """Which of the disputed lines the bill asked for is not modelled, so that part is bounded."""
    disputed = [charge for charge in account.billed if charge.disputed]
    most = min(due, account.mandate or ZERO)
    least = min(due - sum(max(ZERO, charge.open) for charge in disputed), most)
    if least == most or (bill is account.latest and account.moved <= {"PAYMENT"}):
        return least
    taken = Decimal(new_payments[0]["amount"]) if new_payments else ZERO
    assert least <= taken <= max(most, ZERO), f"An automatic payment of {taken} is out of bounds"
    return taken


def _lapse(account):
    for payment in account.pending:
        if payment.lapses_on <= account.today:
            account.take_back(payment, "FAILED")
