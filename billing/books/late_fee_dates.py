"""Gives each amount its time to pay, counted from when the customer is told of it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from typing_extensions import deprecated

from billing.books.book import Book
from billing.rules import spans
from billing.rules.money import total
from billing.rules.periods import DAY, next_month
from models.base import ZERO
from models.bills import Bill
from models.demands import Demand, DemandLine

_DATES = ("bill_id", "effective_on", "due_date", "late_after")
# From 1 February to its last day.
_SHORTEST_MONTH_TO_PAY = 27


def due_if_told_now(book: Book) -> date:
    """The day by which the customer will have had the usual time to pay.

    It counts from the real day, since work that runs late is dated as if it were on time.
    """
    config, kind, today = book.tx.config, book.account.account_type, book.tx.session.today
    due_date = config.due_date(kind, today)
    monthly = (
        config.account_types[kind].calendar_bills and config.account_types[kind].due_at_month_end
    )
    if monthly and (due_date - today).days < _SHORTEST_MONTH_TO_PAY:
        return config.due_date(kind, next_month(today))
    return due_date


def start(book: Book, bill: Bill) -> None:
    """Put a bill under the policy in force, and fix its rate of interest."""
    policy = book.tx.config.late_fees_for(book.account.account_type)
    bill.policy_digest = bill.interest_percent = None
    if policy is not None and bill.bill_date is not None:
        bill.policy_digest = book.tx.tenant.configuration_digest
        bill.interest_percent = policy.percent_on(bill.bill_date)


def ask(book: Book, lines: Iterable[DemandLine], bill_id: int, due_date: date) -> None:
    """The customer is told of these charges now, and they accrue on that bill."""
    # A bill that is dated back ages from its due date, but cannot be late before it was known.
    last_day = max(due_date, book.tx.config.due_date(book.account.account_type, book.tx.today))
    for line in lines:
        line.bill_id, line.due_date = bill_id, line.due_date or due_date
        _accrue_after(book, line, last_day)


def _accrue_after(book: Book, line: DemandLine, last_day: date) -> None:
    account = book.account
    policy = book.tx.config.late_fees_for(account.account_type)
    line.late_after = None
    if policy is not None and line.service not in policy.exempt_services:
        line.late_after = last_day + timedelta(days=policy.grace_days)
        account.accrues = True
        account.next_late_fee_on = min(line.late_after + DAY, account.next_late_fee_on or date.max)


def date_change(
    book: Book, lines: Sequence[DemandLine], related: Sequence[DemandLine], told_on: Bill | None
) -> None:
    """Date lines that change the billed `related` lines.

    A reduction joins them from today, so it leaves past fees alone. An increase gets a new
    bill's time to pay, once an open bill shows it.
    """
    asked = [line for line in related if line.bill_id is not None]
    latest = max(asked, key=lambda line: line.due_date or date.min, default=None)
    if total(line.amount for line in lines) <= 0 and latest is not None:
        for line in lines:
            _copy_dates(line, latest)
            line.effective_on = None
    elif told_on is not None and not told_on.closed:
        bill_id = latest.bill_id if latest and latest.bill_id else told_on.id
        ask(book, lines, bill_id, max(told_on.due_date or date.min, due_if_told_now(book)))


def date_repriced(
    book: Book, old: Sequence[DemandLine], new: Sequence[DemandLine], own: Sequence[DemandLine]
) -> None:
    """Give a rate's new lines the dates of its old ones, up to what those came to.

    So a lower price is as if it had always held, and the rest of a higher one waits for a bill.
    """
    parts: dict[tuple[Any, ...], list[DemandLine]] = defaultdict(list)
    for line in sorted(old, key=lambda line: line.due_date or date.max):
        if line.bill_id is not None:
            parts[tuple(getattr(line, name) for name in _DATES)].append(line)
    # Where the rate had added nothing, the demand's `own` lines have the dates.
    first = next(iter(parts.values()), [line for line in own if line.bill_id is not None][:1])
    if not first:
        return
    # Without late fees nothing depends on the dates, and the lines stay whole.
    whole = [line for line in new if line.amount < 0 or book.tx.config.late_fees is None]
    for line in whole:
        _take_place_of(line, first)

    left, room = [line for line in new if line not in whole], -total(x.amount for x in whole)
    for part in parts.values():
        room += total(line.amount for line in part)
        while left and room > 0:
            if left[0].amount > room:
                left.insert(1, book.split_line(left[0], left[0].amount - room))
            room -= left[0].amount
            _take_place_of(left.pop(0), part)


def _take_place_of(line: DemandLine, old: Sequence[DemandLine]) -> None:
    _copy_dates(line, old[0])
    line.asked_by = sorted({bill_id for each in old for bill_id in each.asked_by})


def _copy_dates(line: DemandLine, other: DemandLine) -> None:
    for name in _DATES:
        setattr(line, name, getattr(other, name))


def forget(book: Book, lines: Iterable[DemandLine]) -> None:
    """These lines were never asked for, so they were never late."""
    for line in lines:
        recount(book, [line])
        line.bill_id = line.due_date = line.late_after = None


def pause(book: Book, demand: Demand) -> None:
    """A demand is off every bill and keeps its dates. It accrues nothing until it is on one again."""
    if any(line.bill_id is not None for line in book.lines_of(demand)):
        demand.pauses = spans.begun(demand.pauses, book.tx.today + DAY)


def resume(book: Book, demand: Demand, *, same_due_date: bool = False) -> list[DemandLine]:
    """A paused demand is on a bill again. Returns its lines that were not yet overdue.

    Those have as many days left to pay as they had, even if their due date is to stay.
    """
    if (since := spans.running_since(demand.pauses)) is None:
        return []
    today, taken_off = book.tx.today, since - DAY
    demand.pauses = spans.ended(demand.pauses, today)
    book.change_history(today)
    lines = [x for x in book.lines_of(demand) if x.bill_id and (x.due_date or today) >= taken_off]
    for line in lines:
        if not same_due_date:
            line.due_date = line.due_date and line.due_date + (today - taken_off)
        line.late_after = line.late_after and line.late_after + (today - taken_off)
    return lines


def recount(book: Book, lines: Iterable[DemandLine]) -> None:
    """Have the fees worked out again from the day on which these lines began to count."""
    for line in lines:
        if line.bill_id is not None and line.effective_on is not None:
            book.change_history(line.effective_on)


def time_withdrawn_reductions(book: Book) -> None:
    """A rebate that is taken back asks for more, which is not late in retrospect."""
    for bill_id, net in book.withdrawn.items():
        lines = [line for line in book.open_lines() if line.late_after and line.open_amount > 0]
        lines.sort(key=lambda line: (line in book.reopened, line.bill_id == bill_id), reverse=True)
        for line in lines:
            if net >= 0:
                break
            part = book.split_line(line, min(line.open_amount, -net))
            net += part.amount
            part.effective_on = book.tx.today
            _accrue_after(book, part, max(due_if_told_now(book), part.due_date or date.min))
    book.withdrawn.clear()


def revive(book: Book) -> None:
    """A closed bill asks for nothing more, so what is open of its lines waits for the next bill.

    An increase that only other bills asked for was not closed with it, and keeps its dates.
    """
    closed = {bill.id for bill in book.bills.values() if bill.closed}
    for line in book.open_lines() if closed else ():
        if closed.isdisjoint(line.asked_by):
            continue
        still_asking = [bill_id for bill_id in line.asked_by if bill_id not in closed]
        if line.bill_id in closed and (line.bill_id in line.asked_by or not still_asking):
            line = book.split_line(line, line.open_amount)
            line.bill_id = line.late_after = None
        line.asked_by = still_asking


def put_off_collections(book: Book, bill: Bill) -> None:
    """A payment for `bill` was recorded in error, so the customer gets time to learn of the debt."""
    if bill.policy_digest is not None:
        book.account.collections_on = due_if_told_now(book) + DAY


@deprecated("Each line now has its own time to pay: use ask.")
def restart(book: Book, bill: Bill) -> None:
    """Give what is open of a bill's charges a new bill's time to pay."""
    own = [line for line in book.open_lines() if line.bill_id == bill.id]
    ask(book, own, bill.id, due_if_told_now(book))


@deprecated("The account, not the bill, now holds the day of the next late fee.")
def await_next_month(bill: Bill) -> None:
    """Do nothing: `reassessment.reassess` sets that day."""


@deprecated("Use billing.rules.accrual.accrue, which gives each month's principal.")
def principal(book: Book, bill: Bill) -> Decimal:
    """What is open of a bill's own charges."""
    own = total(line.open_amount for line in book.open_lines() if line.bill_id == bill.id)
    return max(ZERO, min(own, book.account.balance))
