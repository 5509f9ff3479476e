"""A sandbox tenant's test clock."""

from dataclasses import replace
from datetime import datetime, time

from sqlmodel import select

from billing import schedule
from billing.core.transaction import Transaction
from billing.errors import Code, Refusal
from billing.inputs import Input, Moment
from models.tenants import Tenant

MAX_DAYS = 3700


class ClockAdvanceInput(Input):
    """Where to move the test clock."""

    to: Moment
    """The new time: not before the clock's, and at most ten years after it."""


async def advance(tx: Transaction, input: ClockAdvanceInput) -> datetime:
    """Runs the scheduled work on the way, in order. Needs the tenant's lock to itself."""
    if tx.tenant.sandbox_clock is None:
        raise Refusal(Code.INVALID_STATE, "Only a sandbox tenant has a clock that can be moved.")
    if not 0 <= (input.to - tx.now).days <= MAX_DAYS:
        message = f"The clock reads {tx.now.isoformat()}, and moves forward by up to ten years."
        raise Refusal(Code.INVALID_INPUT, message, "to")

    zone = tx.config.zone
    await tx.flush()
    while work := await schedule.next_work(tx.session, input.to.astimezone(zone).date()):
        tx.move_clock(max(tx.now, datetime.combine(work.day, time.min, zone)))
        await work.run(tx)
        await tx.forget()

    [tenant] = await tx.load(select(Tenant).where(Tenant.id == tx.tenant.id))
    tenant.sandbox_clock = input.to
    tx.continue_as(replace(tx.session, tenant=tenant, now=input.to))
    tx.audit("clock.advanced", tenant)
    return input.to
