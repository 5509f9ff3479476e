"""Failing the pending payments whose money has not come in time."""

from collections.abc import Sequence

from sqlmodel import select

from billing.core.transaction import Transaction
from billing.locking import locked_books
from billing.payments import receiving
from models.payments import Payment, PaymentStatus


async def fail_due(tx: Transaction, account_ids: Sequence[int]) -> None:
    reason = f"It was still pending after {tx.config.payments.pending_days} days."
    async with locked_books(tx, account_ids) as books:
        for book in books:
            for payment in book.pending_payments:
                if payment.lapses_on and payment.lapses_on <= tx.today:
                    await receiving.take_back(books, payment, PaymentStatus.FAILED, reason)


async def follow_configuration(tx: Transaction, days_before: int | None) -> None:
    """When the limit changes, the payments that are pending get the new one, counted from today."""
    if tx.config.payments.pending_days != days_before:
        pending = select(Payment).where(
            Payment.tenant_id == tx.tenant.id, Payment.status == PaymentStatus.PENDING
        )
        for payment in await tx.load(pending):
            payment.lapses_on = receiving.lapse_day(tx)
