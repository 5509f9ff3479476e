"""Payments and refunds."""

from auth.permissions import Permission
from billing.payments import actions as payments
from billing.payments import refunds
from billing.payments import transfers as payment_transfers
from billing.payments.filters import PaymentFilter, PaymentOrder
from gql.root import Root
from gql.types.payments import Payment, PaymentPayload, RefundPayload

root = Root()

root.search(
    "payments", Permission.PAYMENT_READ, Payment, PaymentFilter, PaymentOrder, "Finds payments."
)

root.mutation(
    "payment_create",
    Permission.PAYMENT_CREATE,
    payments.create,
    PaymentPayload,
    "Takes a payment and apportions it over what is owed. What is left is credit.",
)
root.mutation(
    "payment_settle",
    Permission.PAYMENT_SETTLE,
    payments.settle,
    PaymentPayload,
    "Records that a pending payment's money arrived, and apportions it.",
)
root.mutation(
    "payment_fail",
    Permission.PAYMENT_SETTLE,
    payments.fail,
    PaymentPayload,
    "Records that a pending payment's money never came.",
)
root.mutation(
    "payment_cancel",
    Permission.PAYMENT_MANAGE,
    payments.cancel,
    PaymentPayload,
    "Reverses a payment recorded in error, with its credit, even credit that was used since.",
)
root.mutation(
    "payment_dishonour",
    Permission.PAYMENT_MANAGE,
    payments.dishonour,
    PaymentPayload,
    "Reverses a payment that the bank returned, as `paymentCancel` does.",
)
root.mutation(
    "payment_transfer",
    Permission.PAYMENT_MANAGE,
    payment_transfers.transfer,
    PaymentPayload,
    "Moves a payment to the right account, and leaves both as if it had been there from the start."
    " It cancels the payment, and returns a new one with the same `receivedOn`.",
)
root.mutation(
    "refund_create", Permission.PAYMENT_MANAGE, refunds.create, RefundPayload, "Pays credit back."
)
