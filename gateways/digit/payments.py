"""`payments/_create` and `payments/{service}/_workflow`."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator, Field
from sqlmodel import col, select

from billing.core.transaction import Transaction
from billing.errors import Code, Refusal, under
from billing.inputs import CancelInput, Key, Money, Name, PositiveMoney, Text, parse
from billing.payments import actions as payments
from billing.rules.money import total
from gateways.digit import receipts
from gateways.digit.criteria import MAX_LISTED
from gateways.digit.envelope import Call, Dialect, Json, refusal
from gateways.digit.extra_fields import AdditionalDetails, extra_fields_of, metadata
from gateways.digit.values import METHODS, Epoch, Wire, row_id
from models.base import Row
from models.bills import Bill
from models.db.statements import param
from models.payments import Payment, PaymentStatus

DIALECT = Dialect(
    fields={
        "bill": "billId",
        "id": "paymentId",
        "amount": "totalAmountPaid",
        "method": "paymentMode",
        "metadata": "additionalDetails",
    }
)
_ACTIONS = {"CANCEL": payments.cancel, "DISHONOUR": payments.dishonour}
# With the bill and the amount, these tell one payment from another.
_IDENTITY = ("paymentMode", "transactionNumber", "instrumentNumber")
_OF_SAME_AMOUNT = select(Payment).where(
    Payment.bill_id == param("bill"),
    Payment.amount == param("amount"),
    col(Payment.status).in_([PaymentStatus.PENDING, PaymentStatus.SETTLED]),
)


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
    payer_id: Key | None = None
    payer_name: Name | None = None
    payer_address: Text | None = None
    payer_email: Name | None = None
    mobile_number: Key | None = None
    transaction_number: Name | None = None
    instrument_number: Name | None = None
    instrument_date: Epoch | None = None
    ifsc_code: Key | None = None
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
                if await _is_repeat(tx, input):
                    message = "This payment is on the bill already. Fetch the bill to pay again."
                    raise refusal("BILL_ALREADY_PAID", message, *path, n, "billId")
                made.append(await payments.create(tx, input))
        await tx.flush()
        services = [service for _, service in bills]
        return await receipts.show(tx.session, made, services, body.tenant_id)

    return {"Payments": await call.transact(operation)}


async def _is_repeat(tx: Transaction, input: payments.PaymentCreateInput) -> bool:
    """DIGIT's clients have no idempotency key: they count on a second try being refused."""
    sent = extra_fields_of(input.metadata)
    return any(
        all(extra_fields_of(earlier.meta).get(name) == sent.get(name) for name in _IDENTITY)
        for earlier in await tx.load(_OF_SAME_AMOUNT, bill=input.bill, amount=input.amount)
    )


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
        await tx.flush()
        return await receipts.show(tx.session, closed, [service] * len(steps), steps[0].tenant_id)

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
