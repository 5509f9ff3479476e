"""A demand as DIGIT sees it: a list of details, each of which can be edited in place."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from sqlmodel import col

from billing.core.session import CallerContext
from billing.ids import public_id
from gateways.digit.envelope import Json
from gateways.digit.extra_fields import additional_details, bounds, extra_fields_of, payer_id
from gateways.digit.times import audit_details
from gateways.shared.snapshot_reads import by_id, grouped
from models.accounts import Account, Obligation
from models.demands import Demand, DemandLine, DemandStatus, LineKind


@dataclass
class Detail:
    """All that the caller has put on one head, or else one line that Duebook added."""

    line: DemandLine
    amount: Decimal
    collected: Decimal

    @property
    def editable(self) -> bool:
        return self.line.kind in (LineKind.CHARGE, LineKind.REVISION)


def details_of(lines: Sequence[DemandLine]) -> list[Detail]:
    """Operations set a head, not a line, so a head must have only one detail to edit."""
    details: list[Detail] = []
    editable: dict[str, Detail] = {}
    for line in lines:
        if line.memo_amount is not None:
            continue
        detail = Detail(line, line.amount, line.collected_amount)
        first = editable.setdefault(line.tax_head, detail) if detail.editable else detail
        if first is detail:
            details.append(detail)
        else:
            first.amount += detail.amount
            first.collected += detail.collected
    return details


async def show(
    session: CallerContext, demands: Sequence[Demand], tenant_id: str | None
) -> list[Json]:
    lines = await grouped(session, DemandLine, col(DemandLine.demand_id), (d.id for d in demands))
    accounts = await by_id(session, Account, (d.account_id for d in demands))
    obligations = await by_id(session, Obligation, (d.obligation_id for d in demands))
    shown = []
    for demand in demands:
        kept, account = extra_fields_of(demand.meta), accounts[demand.account_id]
        start, end = bounds(demand, session.config.zone)
        common = {
            "tenantId": kept.get("tenantId") or tenant_id or session.tenant.code,
            "auditDetails": audit_details(demand.created_at, demand.updated_at),
        }
        details = [
            {
                "id": public_id(detail.line),
                "demandId": public_id(demand),
                "taxHeadMasterCode": detail.line.tax_head,
                "taxAmount": detail.amount,
                "collectionAmount": detail.collected,
                "additionalDetails": None,
                **common,
            }
            for detail in details_of(lines[demand.id])
        ]
        shown.append(
            {
                "id": public_id(demand),
                "consumerCode": obligations[demand.obligation_id].consumer_code,
                "consumerType": kept.get("consumerType"),
                "businessService": demand.service,
                "payer": {
                    "uuid": payer_id(demand, account),
                    "name": account.name,
                    "mobileNumber": account.mobile_number,
                    "emailId": account.email,
                },
                "taxPeriodFrom": start,
                "taxPeriodTo": end,
                "demandDetails": details,
                "billExpiryTime": kept.get("billExpiryTime"),
                "fixedBillExpiryDate": kept.get("fixedBillExpiryDate"),
                "minimumAmountPayable": _amount(kept.get("minimumAmountPayable")),
                "isPaymentCompleted": demand.status is DemandStatus.PAID,
                "status": "CANCELLED" if demand.status is DemandStatus.CANCELLED else "ACTIVE",
                "additionalDetails": additional_details(demand.meta),
                **common,
            }
        )
    return shown


def _amount(kept: object) -> Decimal:
    return Decimal(str(kept) if re.fullmatch(r"-?[0-9]{1,15}(\.[0-9]{1,4})?", str(kept)) else 0)
