"""A sandbox tenant's test clock."""

from dataclasses import replace
from datetime import datetime

from billing.errors import Code, Refusal
from billing.inputs import Input, Moment
from billing.transaction import Transaction
from models.tenants import Tenant


class ClockAdvanceInput(Input):
    """Where to move the test clock."""

    to: Moment
    """The new time. It cannot be before the clock's."""


async def advance(tx: Transaction, input: ClockAdvanceInput) -> datetime:
    """Needs the tenant's lock to itself."""
    [tenant] = await tx.load(Tenant, "t.id = :id", id=tx.tenant.id)
    if tenant.sandbox_clock is None:
        raise Refusal(Code.INVALID_STATE, "Only a sandbox tenant has a clock that can be moved.")
    if input.to < tx.now:
        message = f"The clock only moves forward, and it reads {tx.now.isoformat()}."
        raise Refusal(Code.INVALID_INPUT, message, "to")
    tenant.sandbox_clock = input.to
    tx.audit("clock.advanced", tenant)
    tx.continue_as(replace(tx.session, tenant=tenant, now=input.to))
    return input.to
