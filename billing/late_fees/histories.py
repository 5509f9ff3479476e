"""Reads accounts' whole histories, summed by day, for the late fee rules."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from typing import Any

from sqlmodel import case, col, func, or_, select

from auth.scope import TENANT
from billing.books.book import Book
from billing.config.late_fees import LateFees
from billing.core.session import config_of
from billing.core.transaction import Transaction
from billing.rules import spans
from billing.rules.history import Charge, History, Receipt
from billing.rules.late_fees import Terms
from billing.rules.periods import DAY
from models.bills import Bill, BillStatus
from models.db.light_rows import light
from models.db.statements import is_in, param
from models.demands import Demand, DemandKind, DemandLine, DemandStatus, LineKind
from models.payments import Allocation, Payment, PaymentStatus
from models.tenants import Configuration, Tenant

# An unbilled line has a day only if its bill was taken back by someone who could not forgive it.
_alike: list[Any] = [
    Demand.account_id,
    Demand.kind,
    Demand.overdue_bill_id,
    col(DemandLine.kind).label("line_kind"),
    DemandLine.effective_on,
    DemandLine.bill_id,
    Demand.service,
    DemandLine.due_date,
    DemandLine.late_after,
    DemandLine.asked_by,
    Demand.disputes,
    Demand.pauses,
]
_LINES = (
    select(
        func.sum(DemandLine.amount).label("amount"),
        func.min(Demand.obligation_id).label("obligation_id"),
    )
    .add_columns(*_alike)
    .join_from(Demand, DemandLine)
    .where(
        is_in(Demand.account_id, param("ids")),
        col(Demand.status) != DemandStatus.CANCELLED,
        col(DemandLine.effective_on).is_not(None),
    )
    .group_by(*_alike, col(DemandLine.amount) > 0)
    .order_by(func.min(DemandLine.id))
)
_named_bill = case((col(Payment.names_bill), Payment.bill_id))
_PAYMENTS = (
    select(Payment.id, Payment.account_id, col(Payment.received_on), col(Payment.amount))
    .add_columns(_named_bill)
    .where(is_in(Payment.account_id, param("ids")), col(Payment.status) == PaymentStatus.SETTLED)
    .order_by(col(Payment.id))
)
_closed = or_(col(Bill.written_off_at).is_not(None), Bill.status == BillStatus.SENT_TO_COLLECTIONS)
_BILLS = (
    select(Bill.id, Bill.policy_digest, col(Bill.interest_percent), col(Bill.bill_date))
    .add_columns(_closed.label("closed"))
    .where(is_in(Bill.account_id, param("ids")), col(Bill.policy_digest).is_not(None))
)
_VERSIONS = (
    select(Configuration.applied_at, Configuration.digest)
    .where(Configuration.tenant_id == TENANT)
    .order_by(col(Configuration.version).desc())
)
_RECOVERED = (
    select(Payment.account_id, Payment.id, col(DemandLine.effective_on), col(Allocation.amount))
    .join(Bill, col(Bill.id) == Payment.bill_id)
    .join(Allocation, col(Allocation.payment_id) == Payment.id)
    .join(Demand, col(Demand.id) == Allocation.demand_id)
    .join(DemandLine, col(DemandLine.id) == Allocation.line_id)
    .where(is_in(Payment.account_id, param("ids")), col(Payment.names_bill))
    .where(col(Bill.written_off_at).is_not(None), col(DemandLine.bill_id).is_(None))
    .where(Demand.kind == DemandKind.RECOVERY)
)
# These are charges only where they have a bill to accrue on.
_SELDOM_LATE = (DemandKind.REFUND, DemandKind.RECOVERY)


@dataclass
class AccountHistory:
    # It holds no late fee that was assessed: those are in `assessed`.
    history: History
    # The fees that stand charged, by overdue bill and day.
    assessed: dict[tuple[int, date], Decimal] = field(default_factory=lambda: defaultdict(Decimal))
    # By bill: the last day of the fees that can no longer change, since its debt was given up.
    final_through: dict[int, date] = field(default_factory=lambda: defaultdict(lambda: date.min))
    # By bill and service: an obligation for its fees.
    obligations: dict[tuple[int, str], int] = field(default_factory=dict)

    def with_fees(self, kept: Iterable[tuple[int, date]]) -> History:
        fees = [(day, self.assessed[bill_id, day]) for bill_id, day in kept]
        return replace(self.history, others=[*self.history.others, *fees])


async def read(tx: Transaction, books: Sequence[Book]) -> dict[int, AccountHistory]:
    await tx.flush()
    ids = [book.account.id for book in books]
    bills = {bill["id"]: bill for bill in await tx.db.records(_BILLS, ids=ids)}
    policies = await _Policies.read(tx, bills)
    found = {account_id: AccountHistory(History(policies.terms)) for account_id in ids}
    lines = await tx.db.records(_LINES, ids=ids)
    closed = {bill_id for bill_id, bill in bills.items() if bill["closed"]}
    raised = {line["bill_id"] for line in lines if _outlives_its_bill(line, closed)}
    final = closed - raised
    for line in lines:
        _add(found[line["account_id"]], line, bills, final)
    for own in found.values() if raised else ():
        own.history.charges = [_until_closed(own, c, raised) for c in own.history.charges]
    # Money that was sent for a written-off bill, and recovered, paid none of the other debts.
    recovered: dict[int, Decimal] = defaultdict(Decimal)
    if any(bill["closed"] for bill in bills.values()):
        for account_id, payment_id, day, amount in await tx.db.records(_RECOVERED, ids=ids):
            recovered[payment_id] += amount
            found[account_id].history.others.append((day, -amount))
    for payment_id, account_id, day, amount, bill_id in await tx.db.records(_PAYMENTS, ids=ids):
        receipt = Receipt(day, amount - recovered[payment_id], bill_id)
        found[account_id].history.receipts.append(receipt)
    return found


def _outlives_its_bill(line: Any, closed: set[int]) -> bool:
    """An increase that only later bills ask for goes on accruing after its own bill is closed."""
    bill_id, asked_by = line["bill_id"], line["asked_by"]
    accrues = line["late_after"] and line["amount"] > 0 and bill_id in closed
    return bool(accrues) and bill_id not in asked_by and not (asked_by and closed >= {*asked_by})


def _until_closed(own: AccountHistory, charge: Charge, raised: set[int]) -> Charge:
    """What such a bill asked for itself accrues nothing after it was given up."""
    if charge.bill_id is None or charge.bill_id not in raised.intersection(charge.asked_by):
        return charge
    if (last_day := own.final_through[charge.bill_id]) == date.min:
        return charge
    return replace(charge, pauses=[*charge.pauses, (last_day + DAY, None)])


def _add(own: AccountHistory, line: Any, bills: dict[int, Any], final: set[int]) -> None:
    day, amount = line["effective_on"], line["amount"]
    bill_id = line["overdue_bill_id"] or line["bill_id"]
    if bill_id in bills:
        own.obligations.setdefault((bill_id, line["service"]), line["obligation_id"])
        if bill_id in final or line["line_kind"] == LineKind.GIVEN_UP:
            last_day = date.max if bill_id in final else day
            own.final_through[bill_id] = max(last_day, own.final_through[bill_id])

    if line["kind"] == DemandKind.LATE_FEE and line["line_kind"] == LineKind.CHARGE:
        own.assessed[bill_id, day] += amount
    elif line["kind"] == DemandKind.LATE_FEE or (line["kind"] in _SELDOM_LATE and not bill_id):
        own.history.others.append((day, amount))
    else:
        known = {name: line[name] for name in ("service", "due_date", "late_after", "asked_by")}
        known |= {name: spans.read(line[name]) for name in ("disputes", "pauses")}
        own.history.charges.append(Charge(day, amount, bill_id, **known))


@dataclass
class _Policies:
    """The tenant's late fee policies over time."""

    by_digest: dict[str, LateFees | None]
    # Newest first, each with the day on which it was applied.
    applied: list[tuple[date, str]]
    bills: dict[int, Any]

    @classmethod
    async def read(cls, tx: Transaction, bills: dict[int, Any]) -> "_Policies":
        versions = await tx.db.records(_VERSIONS, tenant_id=tx.tenant.id)
        applied = [
            (moment.astimezone(tx.config.zone).date(), digest) for moment, digest in versions
        ]
        # A policy takes effect on the day after it is applied, so only each day's last is needed.
        applied = sorted(dict(reversed(applied)).items(), reverse=True)
        by_digest = {}
        for digest in {d for _, d in applied} | {bill["policy_digest"] for bill in bills.values()}:
            then = light(Tenant)(**vars(tx.tenant) | {"configuration_digest": digest})
            by_digest[digest] = (await config_of(tx.db, then)).late_fees
        return cls(by_digest, applied, bills)

    def terms(self, charge: Charge, day: date) -> Terms:
        bill = self.bills.get(charge.bill_id or 0)
        if bill is None or (issued := self.by_digest[bill["policy_digest"]]) is None:
            return Terms()
        digest = next((d for since, d in self.applied if since < day), bill["policy_digest"])
        if (current := self.by_digest[digest]) is None:
            return Terms()
        percent = current.percent_on(bill["bill_date"] or day)
        terms = issued.terms(charge.service, bill["interest_percent"])
        return terms.gentler(current.terms(charge.service, percent))
