"""Closing the books up to a day, and keeping entries out of what is closed."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date, timedelta

from sqlmodel import select

from billing.core.transaction import Transaction
from billing.errors import Code, Refusal
from billing.inputs import Day, Input
from models.tenants import Tenant

# Far enough to book on the first day of the next month.
MAX_DAYS_AHEAD = 31


class AccountingPeriodCloseInput(Input):
    """How far to close the books."""

    through: Day
    """The last day to close. It must be over, and closing cannot be undone."""


async def close(tx: Transaction, input: AccountingPeriodCloseInput) -> str:
    """Needs the tenant's lock to itself."""
    [tenant] = await tx.load(select(Tenant).where(Tenant.id == tx.tenant.id))
    # Today stays open, so an entry without a date of its own always has somewhere to go.
    if input.through >= tx.today:
        raise Refusal(Code.INVALID_INPUT, "Only days that are over can be closed.", "through")
    if is_closed(tx, input.through):
        message = f"The books are closed through {tenant.closed_through} already."
        raise Refusal(Code.INVALID_STATE, message, "through")
    tenant.closed_through = input.through
    tx.audit("accounting_period.closed", tenant)
    tx.continue_as(replace(tx.session, tenant=tenant))
    return input.through.isoformat()


def is_closed(tx: Transaction, day: date | None) -> bool:
    return day is not None and day <= (tx.tenant.closed_through or date.min)


def check_open(tx: Transaction, given: date | None, stamped: Iterable[date | None] = ()) -> None:
    """Refuse the accounting date given or, without one, those that items were generated with."""
    latest = tx.today + timedelta(days=MAX_DAYS_AHEAD)
    for day in stamped if given is None else [given]:
        if is_closed(tx, day):
            message = (
                f"{day} is in a closed accounting period."
                f" Give an accountingDate after {tx.tenant.closed_through}."
            )
            raise Refusal(Code.ACCOUNTING_PERIOD_CLOSED, message, "accounting_date")
        if day is not None and day > latest:
            message = f"{day} is too far ahead. Give an accountingDate no later than {latest}."
            raise Refusal(Code.INVALID_INPUT, message, "accounting_date")
