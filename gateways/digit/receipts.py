"""A payment as DIGIT shows it: with its bill, and what it put on each of that bill's heads."""

from collections.abc import Sequence

from sqlmodel import col

from billing.core.session import CallerContext
from billing.ids import public_id
from gateways.digit import times
from gateways.digit.envelope import Json
from gateways.digit.extra_fields import additional_details, extra_fields_of
from gateways.digit.statements import Statements
from gateways.digit.values import METHODS
from gateways.shared.snapshot_reads import by_id, grouped
from models.accounts import Account
from models.bills import Bill
from models.payments import Allocation, Payment, PaymentStatus

_MODES = {method: mode for mode, method in reversed(METHODS.items())}
# Nobody has to take these to a bank.
_DEPOSITED = ("CARD", "ONLINE", "ONLINE_NEFT", "ONLINE_RTGS")
_ECHOED = (
    *("instrumentNumber", "instrumentDate", "ifscCode"),
    *("payerId", "payerAddress", "payerEmail"),
)


async def show(
    session: CallerContext,
    payments: Sequence[Payment],
    services: Sequence[str | None],
    tenant_id: str | None,
) -> list[Json]:
    """`services` has the one that the caller named for each payment, if any."""
    accounts = await by_id(session, Account, (payment.account_id for payment in payments))
    bills = await by_id(session, Bill, (payment.bill_id for payment in payments))
    allocations = await grouped(
        session, Allocation, col(Allocation.payment_id), (p.id for p in payments)
    )
    statements = await Statements(session, tenant_id).load([b for b in bills.values() if b.number])

    def receipt(payment: Payment, service: str | None) -> Json:
        bill, kept = bills.get(payment.bill_id or 0), extra_fields_of(payment.meta)
        account, statement = accounts[payment.account_id], None
        if bill and bill.number:
            statement = statements.show(
                bill, lambda obligation: obligation.service == service, allocations[payment.id]
            )
            if payment.status is PaymentStatus.SETTLED:
                statement["amountPaid"] = payment.amount
        common = {
            "id": public_id(payment),
            "tenantId": tenant_id or session.tenant.code,
            "totalDue": bill and bill.total_amount,
            "totalAmountPaid": payment.amount,
            "auditDetails": times.audit_details(payment.created_at, payment.updated_at),
        }
        detail = {
            "paymentId": public_id(payment),
            "receiptNumber": payment.receipt_number,
            "receiptDate": payment.settled_at and times.epoch(payment.settled_at),
            "receiptType": "BILLBASED",
            "businessService": service or account.services[0],
            "billId": bill and public_id(bill),
            "bill": statement,
        }
        mode = kept.get("paymentMode", _MODES.get(payment.method, payment.method))
        status, instrument_status = _statuses(payment, mode)
        return common | {
            **{name: kept.get(name) for name in _ECHOED},
            "transactionNumber": kept.get("transactionNumber", payment.reference),
            "transactionDate": times.epoch(payment.created_at),
            "paymentMode": mode,
            "paymentStatus": status,
            "instrumentStatus": instrument_status,
            "paidBy": payment.paid_by,
            "payerName": kept.get("payerName", payment.recipient_name or account.name),
            "mobileNumber": kept.get("mobileNumber", account.mobile_number),
            "paymentDetails": [common | detail],
            "additionalDetails": additional_details(payment.meta),
        }

    return [receipt(*each) for each in zip(payments, services, strict=True)]


def _statuses(payment: Payment, mode: str) -> tuple[str, str]:
    """Of the payment, and of its instrument."""
    if payment.status is PaymentStatus.SETTLED:
        return ("DEPOSITED", "REMITTED") if mode in _DEPOSITED else ("NEW", "APPROVED")
    if payment.status is PaymentStatus.PENDING:
        return "PENDING", "APPROVAL_PENDING"
    return payment.status, payment.status
