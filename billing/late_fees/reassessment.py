"""The one step that charges and reverses late fees.

It posts the difference between what an account's history has earned and what stands charged.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal

from sqlmodel import select

from billing.bills.items import freezing
from billing.bills.revisions import recording as revisions
from billing.books import allocation, late_fee_dates, posting
from billing.books.book import Book, Books
from billing.config.services import FLAT_FEE, INTEREST, PENALTY
from billing.core.transaction import Transaction
from billing.demands.lines import listed, new_line
from billing.late_fees import bill_amounts, histories
from billing.late_fees.histories import AccountHistory
from billing.rules.accrual import Accrual, Assessment, accrue
from billing.rules.money import total
from models.base import ZERO
from models.bills import Bill, RevisionAmountType
from models.db.light_rows import light
from models.db.statements import is_in, param
from models.demands import Demand, DemandKind, DemandLine, DemandStatus, LineKind
from models.late_fees import LateFee, LateFeeStatus
from models.ledger import LedgerEntryKind

# Amounts by the day that they are assessed for, and their head.
ByDay = dict[tuple[date, str], Decimal]

_NOT_LATE = "Late fees reversed"

_FEE_DEMANDS = select(Demand).where(
    is_in(Demand.overdue_bill_id, param("ids")), Demand.status != DemandStatus.CANCELLED
)
_SHOWN_FEES = select(LateFee).where(
    LateFee.bill_id == param("bill"),
    LateFee.demand_id == param("demand"),
    LateFee.status == LateFeeStatus.ACTIVE,
)


async def reassess(books: Books) -> None:
    """Bring up to date the fees of each book whose history has changed."""
    for book in books:
        if book.withdrawn:
            late_fee_dates.time_withdrawn_reductions(book)
    changed = [book for book in books if book.changed_from]
    if not changed:
        return
    found = await histories.read(books.tx, changed)
    work = {book: _Difference(books, book, found[book.account.id]) for book in changed}
    bill_ids = [bill_id for difference in work.values() for bill_id in difference.bills]
    bills = await books.load_by_ids(Bill, bill_ids)
    demands = await fee_demands(books, bills)
    for bill in bills:
        await work[books.of(bill)].post(bill, demands.get(bill.id))
    for book in changed:
        book.changed_from = None


async def fee_demands(books: Books, bills: Sequence[Bill]) -> dict[int | None, Demand]:
    """Each overdue bill has one demand, which gathers its fees."""
    demands = await books.load_rows(_FEE_DEMANDS, ids=[bill.id for bill in bills]) if bills else []
    return {demand.overdue_bill_id: demand for demand in demands}


def accrual_of(book: Book, own: AccountHistory, since: date, through: date) -> Accrual:
    """Replay a history. Fees before `since`, and those on debt that was given up, stand."""

    def stands(bill_id: int, day: date) -> bool:
        return day < since or day <= own.final_through[bill_id]

    history = own.with_fees(key for key in own.assessed if stands(*key))
    return accrue(history, through, book.tx.config.unit, lambda a: stands(a.bill_id, a.day))


class _Difference:
    """What one account's fees should be from its first changed day on."""

    def __init__(self, books: Books, book: Book, own: AccountHistory) -> None:
        self.books, self.book, self.own = books, book, own
        account, today = book.account, book.tx.today
        self.since = min(book.changed_from or today, account.next_late_fee_on or today)
        # The biller starts these on the due date, so the days that the bank takes are not lateness.
        at_the_bank = [p.received_on for p in book.pending_payments if p.automatic]
        self.through = min([today, *at_the_bank])
        self.booked_on = book.booking_day
        self.may_charge = book.tx.config.late_fees_for(account.account_type) is not None

        accrual = accrual_of(book, own, self.since, today)
        self.earned: dict[int, dict[date, list[Assessment]]] = defaultdict(
            lambda: defaultdict(list)
        )
        for assessment in accrual.assessments:
            self.earned[assessment.bill_id][assessment.day].append(assessment)
        charged = (bill_id for bill_id, day in own.assessed if self._can_change(bill_id, day))
        self.bills = {*self.earned, *charged}

        account.next_late_fee_on = accrual.next_day
        if accrual.overdue and account.collections_on is None:
            account.collections_on = max(today, min(o.collections_on for o in accrual.overdue))

    def _can_change(self, bill_id: int, day: date) -> bool:
        return day >= self.since and day > self.own.final_through[bill_id]

    async def post(self, bill: Bill, demand: Demand | None) -> None:
        lines = self.book.lines_of(demand) if demand else []
        changes = self._changes(bill, lines)
        if demand is not None and any(amount < 0 for amount in changes.values()):
            assessed = total(line.amount for line in lines if line.kind is LineKind.CHARGE)
            none_left = assessed + total(changes.values()) == 0
            # A waiver must outlive its fee, which comes back if this change is undone in turn.
            waived = any(x.kind is LineKind.REVISION and x.amount < 0 for x in lines)
            if none_left and not waived and not self.book.is_given_up(demand):
                await self._withdraw(bill, demand)
                return
            await self._lower(bill, demand, within_what_is_left(changes, lines))
        for day in sorted({day for (day, _), amount in changes.items() if amount > 0}):
            amounts = {h: a for (of_day, h), a in changes.items() if of_day == day and a > 0}
            demand = self._charge(bill, demand, self.earned[bill.id][day], amounts)

    def _changes(self, bill: Bill, lines: Sequence[DemandLine]) -> ByDay:
        changes = by_day(each for own in self.earned[bill.id].values() for each in own)
        for line in lines:
            day = line.effective_on or date.min
            if line.kind is LineKind.CHARGE and self._can_change(bill.id, day):
                changes[day, line.tax_head] -= line.amount
        return {
            (day, head): amount
            for (day, head), amount in changes.items()
            if amount < 0 or (amount and self.may_charge and day <= self.through)
        }

    def _charge(
        self,
        bill: Bill,
        demand: Demand | None,
        assessments: Sequence[Assessment],
        amounts: Mapping[str, Decimal],
    ) -> Demand:
        book, tx, first = self.book, self.book.tx, assessments[0]
        description = f"Late fees on bill {bill.number}"
        demand = demand or book.add(
            light(Demand)(
                account_id=bill.account_id,
                obligation_id=self.own.obligations[bill.id, first.service],
                service=first.service,
                kind=DemandKind.LATE_FEE,
                status=DemandStatus.OPEN,
                period_from=first.day,
                period_to=first.day,
                description=description,
                overdue_bill_id=bill.id,
                created_at=tx.now,
                updated_at=tx.now,
            )
        )
        lines = self._post_lines(demand, first.day, amounts, f"{description}, month {first.month}")
        principal = total(assessment.principal for assessment in assessments)
        tx.audit("bill.late_fee_assessed", bill, principal=principal, fees=listed(lines))
        return demand

    def _post_lines(
        self, demand: Demand, day: date, amounts: Mapping[str, Decimal], description: str
    ) -> list[DemandLine]:
        book = self.book
        same_day = [x.booked_on for x in book.lines_of(demand) if x.effective_on == day]
        lines = [book.add(new_line(demand, h, a, LineKind.CHARGE)) for h, a in amounts.items()]
        for line in lines:
            # It ages from a day of its own, so that no fetch can change its age.
            line.effective_on = day
            line.due_date = book.tx.config.due_date(book.account.account_type, day)
        on = max(day, self.booked_on, *filter(None, same_day))
        credits, kind = posting.revenue(book, lines), LedgerEntryKind.LATE_FEE
        posting.post(book, kind, description, credits, demand=demand, on=on, lines=lines)
        return lines

    async def _withdraw(self, bill: Bill, demand: Demand) -> None:
        lines = self.book.lines_of(demand)
        await self._take_off_latest_bill(demand, [(line, line.amount) for line in lines])
        await freezing.withdraw_demands(self.books, [demand], _NOT_LATE, self.booked_on)
        say_reversed(self.book.tx, bill, total(line.amount for line in lines))

    async def _lower(self, bill: Bill, demand: Demand, changes: ByDay) -> None:
        book, before = self.book, self.book.lines_of(demand)
        if not changes:
            return
        # What was paid on these fees is its payer's again, and not credit from nowhere.
        await allocation.release_demands(self.books, [demand])
        reversed = []
        for day in sorted({day for day, _ in changes}):
            amounts = {head: amount for (of_day, head), amount in changes.items() if of_day == day}
            description = f"Reversed: late fees on bill {bill.number}"
            for line in self._post_lines(demand, day, amounts, description):
                fees = [x for x in before if (x.effective_on, x.tax_head) == (day, line.tax_head)]
                line.asked_by = fees[0].asked_by
                reversed.append((fees[0], -line.amount))
        _offset_reductions(book, demand)
        await self._take_off_latest_bill(demand, reversed)
        say_reversed(self.book.tx, bill, -total(changes.values()))

    async def _take_off_latest_bill(
        self, demand: Demand, reversed: Sequence[tuple[DemandLine, Decimal]]
    ) -> None:
        latest = self.book.latest_bill
        if latest is None or latest.closed:
            return
        for shown in await self.books.load_rows(_SHOWN_FEES, bill=latest.id, demand=demand.id):
            lowered = ZERO
            for head, name in bill_amounts.AMOUNTS.items():
                asked = (a for x, a in reversed if x.tax_head == head and latest.id in x.asked_by)
                amount = max(ZERO, min(total(asked), getattr(shown, name)))
                bill_amounts.change(latest, shown, head, -amount)
                lowered += amount
            if not shown.late_fee_amount:
                self.book.tx.delete(shown)
            if lowered:
                part = RevisionAmountType.LATE_FEE
                revisions.record(self.book, latest, part, -lowered, _NOT_LATE).demand_id = demand.id


def say_reversed(tx: Transaction, bill: Bill, amount: Decimal) -> None:
    """Record that fees on a bill were reversed, and warn the caller."""
    tx.audit("bill.late_fee_reversed", bill, amount=amount)
    if amount:
        message = f"{tx.config.written(amount)} of late fees on bill {bill.number} was reversed."
        tx.warn("LATE_FEES_REVERSED", message)


def by_day(assessments: Iterable[Assessment]) -> ByDay:
    """Sum the fees of these assessments by day and head."""
    amounts: ByDay = defaultdict(Decimal)
    for each in assessments:
        amounts[each.day, INTEREST] += each.fees.interest
        amounts[each.day, PENALTY] += each.fees.penalty
        amounts[each.day, FLAT_FEE] += each.fees.flat_fee
    return amounts


def within_what_is_left(changes: ByDay, lines: Sequence[DemandLine]) -> ByDay:
    """The reductions among `changes`. What was waived already is not given back a second time."""
    left: dict[str, Decimal] = defaultdict(Decimal)
    for line in lines:
        left[line.tax_head] += line.amount
    in_all, reductions = total(left.values()), {}
    for (day, head), change in sorted(changes.items(), reverse=True):
        if (amount := min(-change, left[head], in_all)) > 0:
            reductions[day, head] = -amount
            left[head] -= amount
            in_all -= amount
    return reductions


def _offset_reductions(book: Book, demand: Demand) -> None:
    """Settle each negative line of a demand against the lines that are most like it."""
    lines = book.lines_of(demand)
    for reduction in (line for line in lines if line.amount < 0):
        own = (reduction.tax_head, reduction.effective_on)
        alike = sorted(lines, key=lambda x: (x.tax_head != own[0], x.effective_on != own[1]))
        allocation.offset(book, reduction, alike)
