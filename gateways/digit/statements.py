"""A bill as DIGIT shows it: what was open when it was issued, by demand and head."""

from collections import defaultdict
from collections.abc import Callable, Sequence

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
from models.bills import Bill, BillDue
from models.demands import Demand, DemandLine
from models.payments import Allocation

# DIGIT never revises a bill: it expires it, and the next fetch shows the change.
STATUS = """case
    when t.status = 'CANCELLED' then 'CANCELLED'
    when t.written_off_at is not null then 'EXPIRED'
    when t.status in ('PAID', 'CREDIT', 'ZERO_BALANCE') then 'PAID'
    when t.total_amount <> t.original_amount then 'EXPIRED'
    when t.status = 'IN_PROGRESS' then 'ACTIVE'
    when t.status = 'READY_FOR_PAYMENT' and (t.expires_at <= :now) is not true then 'ACTIVE'
    else 'EXPIRED' end"""


class Statements:
    """Shows bills, having read what they need in bulk."""

    def __init__(self, session: CallerContext, tenant_id: str | None) -> None:
        self._session = session
        self._tenant_id = tenant_id or session.tenant.code

    async def load(self, bills: Sequence[Bill]) -> "Statements":
        session, ids = self._session, [bill.id for bill in bills]
        owners = [bill.account_id for bill in bills]
        self._accounts = await by_id(session, Account, owners)
        self._obligations = await grouped(session, Obligation, "account_id", owners)
        self._dues = await grouped(session, BillDue, "bill_id", ids)
        asked = (due.demand_id for dues in self._dues.values() for due in dues)
        self._demands = await by_id(session, Demand, asked)
        self._lines = await grouped(session, DemandLine, "demand_id", self._demands)
        sql = f"select t.id, {STATUS} from bill t where t.id = any(:ids)"
        self._statuses = dict(await session.db.records(sql, ids=ids, now=session.now))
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
