"""Reads accounts' whole histories, summed by day, for the late fee rules."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from typing import Any

from billing.books.book import Book
from billing.config.late_fees import LateFees
from billing.core.session import config_of
from billing.core.transaction import Transaction
from billing.rules import spans
from billing.rules.history import Charge, History, Receipt
from billing.rules.late_fees import Terms
from models.db.light_rows import light
from models.demands import DemandKind, LineKind
from models.tenants import Tenant

# An unbilled line has a day only if its bill was taken back by someone who could not forgive it.
_LINES = """
    select d.account_id, d.kind, d.overdue_bill_id, l.kind as line_kind, l.effective_on,
        l.bill_id, d.service, l.due_date, l.late_after, l.asked_by, d.disputes, d.pauses,
        sum(l.amount) as amount, min(d.obligation_id) as obligation_id
    from demand d join demand_line l on l.demand_id = d.id
    where d.account_id = any(:ids) and d.status <> 'CANCELLED' and l.effective_on is not null
    group by 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, l.amount > 0 order by min(l.id)
"""
_PAYMENTS = """
    select account_id, received_on, amount, case when names_bill then bill_id end from payment
    where account_id = any(:ids) and status = 'SETTLED' order by id
"""
_BILLS = """
    select id, policy_digest, interest_percent, bill_date,
        written_off_at is not null or status = 'SENT_TO_COLLECTIONS' as closed
    from bill where account_id = any(:ids) and policy_digest is not null
"""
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
    # An increase that only later bills asked for goes on accruing after its own bill is closed.
    raised = {x["bill_id"] for x in lines if x["late_after"] and x["bill_id"] not in x["asked_by"]}
    final = {bill_id for bill_id, bill in bills.items() if bill["closed"]} - raised
    for line in lines:
        _add(found[line["account_id"]], line, bills, final)
    for account_id, *receipt in await tx.db.records(_PAYMENTS, ids=ids):
        found[account_id].history.receipts.append(Receipt(*receipt))
    return found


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
        versions = await tx.db.records(
            "select applied_at, digest from configuration where tenant_id = :id order by version desc",
            id=tx.tenant.id,
        )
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
