"""A bill as DIGIT shows it: what was open when it was issued, by demand and head."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from sqlalchemy import ColumnElement, case, true
from sqlmodel import and_, col, select

from billing.core.session import CallerContext
from billing.ids import encode_id, public_id
from billing.rules.money import total
from gateways.digit import times
from gateways.digit.details import details_of
from gateways.digit.envelope import Json
from gateways.digit.extra_fields import additional_details, bounds, payer_id
from gateways.digit.values import METHODS
from gateways.shared.snapshot_reads import by_id, grouped
from models.accounts import Account, Obligation
from models.base import ZERO
from models.bills import Bill, BillDue, BillStatus
from models.db.statements import (
    alias_of,
    as_text,
    constant,
    is_in,
    param,
)
from models.demands import Demand, DemandLine
from models.payments import Allocation


def status_of(bill: type[Bill]) -> ColumnElement[Any]:
    """DIGIT's word for a bill's status, at the time in the parameter `now`.

    DIGIT never revises a bill: it expires it, and the next fetch shows the change.
    """
    status, active, expired = col(bill.status), constant("ACTIVE"), constant("EXPIRED")
    in_date = (col(bill.expires_at) <= param("now")).is_not(true())
    return case(
        (status == BillStatus.CANCELLED, constant("CANCELLED")),
        (col(bill.written_off_at).is_not(None), expired),
        (
            status.in_([BillStatus.PAID, BillStatus.CREDIT, BillStatus.ZERO_BALANCE]),
            constant("PAID"),
        ),
        (col(bill.total_amount) != bill.original_amount, expired),
        (status == BillStatus.IN_PROGRESS, active),
        (and_(status == BillStatus.READY_FOR_PAYMENT, in_date), active),
        else_=expired,
    )


# `status_of` as text, for the bill `t`.
STATUS = as_text(alias_of(Bill, "t"), status_of(alias_of(Bill, "t")))
_STATUSES = select(Bill.id, status_of(Bill)).where(is_in(Bill.id, param("ids")))


class Statements:
    """Shows bills, having read what they need in bulk."""

    def __init__(self, session: CallerContext, tenant_id: str | None) -> None:
        self._session = session
        self._tenant_id = tenant_id or session.tenant.code

    async def load(self, bills: Sequence[Bill]) -> "Statements":
        session, ids = self._session, [bill.id for bill in bills]
        owners = [bill.account_id for bill in bills]
        self._accounts = await by_id(session, Account, owners)
        self._obligations = await grouped(session, Obligation, col(Obligation.account_id), owners)
        self._dues = await grouped(session, BillDue, col(BillDue.bill_id), ids)
        asked = (due.demand_id for dues in self._dues.values() for due in dues)
        self._demands = await by_id(session, Demand, asked)
        self._lines = await grouped(session, DemandLine, col(DemandLine.demand_id), self._demands)
        self._statuses = dict(await session.db.records(_STATUSES, ids=ids, now=session.now))
        return self

    def show(
        self, bill: Bill, asked_for: Callable[[Obligation], bool], paid: Sequence[Allocation] = ()
    ) -> Json:
        """A bill covers its whole account, and bears the name of the consumer asked for."""
        account, own = self._accounts[bill.account_id], self._obligations[bill.account_id]
        obligation = next(filter(asked_for, own), own[0] if own else None)
        services = [self._session.config.services[o.service] for o in own]
        barred = {method for service in services for method in service.barred_methods}
        by_demand = defaultdict(list)
        for due in self._dues[bill.id]:
            by_demand[due.demand_id].append(due)
        first = next((self._demands[demand_id] for demand_id in by_demand), None)
        return {
            "id": public_id(bill),
            "tenantId": self._tenant_id,
            "billNumber": bill.number,
            "billDate": times.epoch(bill.completed_at or bill.created_at),
            "status": self._statuses[bill.id],
            "businessService": obligation and obligation.service,
            "consumerCode": obligation and obligation.consumer_code,
            "userId": payer_id(first, account),
            "payerName": bill.recipient_name or account.name,
            "payerAddress": bill.recipient_address
            if bill.recipient_name
            else account.mailing_address,
            "payerEmail": account.email,
            "mobileNumber": account.mobile_number,
            "totalAmount": bill.original_amount,
            "amountPaid": None,
            "partPaymentAllowed": all(service.part_payment for service in services),
            "isAdvanceAllowed": any(service.advances for service in services),
            "minimumAmountToBePaid": max((s.minimum_payable for s in services), default=ZERO),
            "collectionModesNotAllowed": [mode for mode in METHODS if METHODS[mode] in barred],
            "reasonForCancellation": bill.cancel_reason,
            "billDetails": [self._detail(bill, dues, paid) for dues in by_demand.values()],
            "additionalDetails": {"amountDue": bill.amount_due},
            "auditDetails": times.audit_details(bill.created_at, bill.updated_at),
        }

    def _detail(self, bill: Bill, dues: Sequence[BillDue], paid: Sequence[Allocation]) -> Json:
        demand = self._demands[dues[0].demand_id]
        heads = self._session.config.services[demand.service].heads
        detail_id = encode_id("BillDetail", dues[0].id)
        start, end = bounds(demand, self._session.config.zone)
        amounts = {due.tax_head: ZERO for due in dues}
        for allocation in paid:
            if allocation.demand_id == demand.id and allocation.tax_head in amounts:
                amounts[allocation.tax_head] += allocation.amount
        # Where a head has several details, DIGIT names the first.
        lines = [detail.line for detail in reversed(details_of(self._lines[demand.id]))]
        line_ids = {line.tax_head: public_id(line) for line in lines}
        return {
            "id": detail_id,
            "tenantId": self._tenant_id,
            "billId": public_id(bill),
            "demandId": public_id(demand),
            "fromPeriod": start,
            "toPeriod": end,
            "expiryDate": times.epoch(bill.expires_at) - 1 if bill.expires_at else None,
            "amount": total(due.amount for due in dues),
            "amountPaid": total(amounts.values()),
            "additionalDetails": additional_details(demand.meta),
            "billAccountDetails": [
                {
                    "id": public_id(due),
                    "tenantId": self._tenant_id,
                    "billDetailId": detail_id,
                    "demandDetailId": line_ids.get(due.tax_head),
                    "taxHeadCode": due.tax_head,
                    "order": heads[due.tax_head].order if due.tax_head in heads else None,
                    "purpose": due.purpose,
                    "amount": due.amount,
                    "adjustedAmount": amounts[due.tax_head],
                }
                for due in dues
            ],
        }
