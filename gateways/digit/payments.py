"""`payments/_create` and `payments/{service}/_workflow`."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from billing import payments
from billing.errors import Code, Refusal, under
from billing.ids import public_id
from billing.inputs import CancelInput, Key, Money, Name, PositiveMoney, Text, parse
from billing.rules.money import total
from billing.transaction import Transaction
from gateways.digit import times
from gateways.digit.criteria import MAX_LISTED
from gateways.digit.envelope import Call, Dialect, Json
from gateways.digit.reading import audit_details, by_id, grouped
from gateways.digit.statements import Statements
from gateways.digit.values import (
    METHODS,
    AdditionalDetails,
    Wire,
    additional_details,
    kept_in,
    metadata,
    row_id,
)
from models.accounts import Account
from models.base import Row
from models.bills import Bill
from models.payments import Allocation, Payment, PaymentStatus

DIALECT = Dialect(
    fields={
        "bill": "billId",
        "id": "paymentId",
        "amount": "totalAmountPaid",
        "method": "paymentMode",
        "metadata": "additionalDetails",
    }
)
_MODES = {method: mode for mode, method in reversed(METHODS.items())}
_ACTIONS = {"CANCEL": payments.cancel, "DISHONOUR": payments.dishonour}


def _mode(mode: str) -> str:
    if mode.upper() not in METHODS:
        raise ValueError(f"Use one of: {', '.join(METHODS)}")
    return mode.upper()


class PaymentDetail(Wire):
    bill_id: Key
    business_service: Key | None = None
    total_amount_paid: PositiveMoney


class PaymentBody(Wire):
    tenant_id: Key | None = None
    payment_details: Annotated[list[PaymentDetail], Field(min_length=1, max_length=MAX_LISTED)]
    total_amount_paid: Money
    payment_mode: Annotated[Key, AfterValidator(_mode)]
    paid_by: Name | None = None
    payer_name: Name | None = None
    mobile_number: Key | None = None
    transaction_number: Name | None = None
    instrument_number: Name | None = None
    additional_details: AdditionalDetails | None = None


class PaymentRequest(Wire):
    payment: Annotated[PaymentBody, Field(alias="Payment")]


async def create(call: Call) -> Json:
    body = call.body(PaymentRequest).payment
    paid = total(detail.total_amount_paid for detail in body.payment_details)
    if paid != body.total_amount_paid:
        message = f"The paymentDetails add up to {paid}."
        raise Refusal(Code.INVALID_INPUT, message, "Payment", "totalAmountPaid")
    kept = body.model_dump(
        by_alias=True,
        exclude_none=True,
        exclude={"payment_details", "total_amount_paid", "paid_by", "additional_details"},
    )
    common = {
        "method": METHODS[body.payment_mode],
        "reference": body.instrument_number or body.transaction_number,
        "paid_by": body.paid_by or body.payer_name,
        "metadata": metadata(body.additional_details, kept),
    }
    path = ("Payment", "paymentDetails")
    bills = [(row_id(Bill, d.bill_id), d.business_service) for d in body.payment_details]

    async def operation(tx: Transaction) -> list[Json]:
        await _lock(tx, Bill, bills, path, "billId")
        made = []
        for n, detail in enumerate(body.payment_details):
            with under(*path, n):
                values = common | {"bill": bills[n][0], "amount": detail.total_amount_paid}
                input = parse(payments.PaymentCreateInput, values, tx.config.unit)
                made.append(await payments.create(tx, input))
        return await _show(tx, made, [service for _, service in bills], body.tenant_id)

    return {"Payments": await call.transact(operation)}


class Workflow(Wire):
    payment_id: Key
    action: Literal["CANCEL", "DISHONOUR"]
    reason: Text = "No reason was given."
    tenant_id: Key | None = None


class WorkflowRequest(Wire):
    payment_workflows: Annotated[list[Workflow], Field(min_length=1, max_length=MAX_LISTED)]


async def workflow(call: Call) -> Json:
    steps = call.body(WorkflowRequest).payment_workflows
    service = call.request.path_params["service"]
    named = [(row_id(Payment, step.payment_id), service) for step in steps]

    async def operation(tx: Transaction) -> list[Json]:
        await _lock(tx, Payment, named, ("paymentWorkflows",), "paymentId")
        closed = []
        for n, step in enumerate(steps):
            with under("paymentWorkflows", n):
                input = CancelInput(id=named[n][0], reason=step.reason)
                closed.append(await _ACTIONS[step.action](tx, input))
        return await _show(tx, closed, [service] * len(steps), steps[0].tenant_id)

    return {"Payments": await call.transact(operation)}


async def _lock(
    tx: Transaction,
    model: type[Row],
    named: Sequence[tuple[int, str | None]],
    path: tuple[str, ...],
    field: str,
) -> None:
    """Lock the rows' accounts together, and check each row against the service stated for it."""
    owners = []
    for n, (row, _) in enumerate(named):
        with under(*path, n):
            owners.append(await tx.locate_one(model, row, field))
            if row in (earlier for earlier, _ in named[:n]):
                raise Refusal(Code.INVALID_INPUT, f"Give each {model.table} once.", field)
    accounts = {account.id: account for account in await tx.lock(owners)}
    for n, (_, service) in enumerate(named):
        if service is not None and service not in accounts[owners[n]].services:
            message = f"The {model.table} is not of the business service given."
            raise Refusal(Code.INVALID_INPUT, message, *path, n, field)


async def _show(
    tx: Transaction, shown: Sequence[Payment], services: Sequence[str | None], tenant_id: str | None
) -> list[Json]:
    await tx.flush()
    session = tx.session
    accounts = await by_id(session, Account, (payment.account_id for payment in shown))
    bills = await by_id(session, Bill, (payment.bill_id for payment in shown))
    allocations = await grouped(session, Allocation, "payment_id", (p.id for p in shown))
    statements = await Statements(session, tenant_id).load([b for b in bills.values() if b.number])

    def show(payment: Payment, service: str | None) -> Json:
        paid: dict[tuple[int, str], Decimal] = defaultdict(Decimal)
        for allocation in allocations[payment.id]:
            paid[allocation.demand_id, allocation.tax_head] += allocation.amount
        bill, kept = bills.get(payment.bill_id or 0), kept_in(payment.meta)
        account = accounts[payment.account_id]
        common = {
            "id": public_id(payment),
            "tenantId": tenant_id or tx.tenant.code,
            "totalDue": bill and bill.total_amount,
            "totalAmountPaid": payment.amount,
            "auditDetails": audit_details(payment.created_at, payment.updated_at),
        }
        detail = {
            "paymentId": public_id(payment),
            "receiptNumber": payment.receipt_number,
            "receiptDate": payment.settled_at and times.epoch(payment.settled_at),
            "receiptType": "BILLBASED",
            "businessService": service or account.services[0],
            "billId": bill and public_id(bill),
            "bill": statements.show(bill, lambda o: o.service == service, paid)
            if bill and bill.number
            else None,
        }
        settled = payment.status is PaymentStatus.SETTLED
        return common | {
            "transactionNumber": kept.get("transactionNumber", payment.reference),
            "transactionDate": times.epoch(payment.created_at),
            "paymentMode": kept.get("paymentMode", _MODES.get(payment.method, payment.method)),
            "instrumentNumber": kept.get("instrumentNumber"),
            "instrumentStatus": "APPROVED" if settled else payment.status,
            "paymentStatus": "NEW" if settled else payment.status,
            "paidBy": payment.paid_by,
            "payerName": kept.get("payerName", account.name),
            "mobileNumber": kept.get("mobileNumber", account.mobile_number),
            "paymentDetails": [common | detail],
            "additionalDetails": additional_details(payment.meta),
        }

    return [show(payment, service) for payment, service in zip(shown, services, strict=True)]
