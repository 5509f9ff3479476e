"""The demand lines that a report adds up."""

from dataclasses import dataclass
from typing import Any

from auth.scope import scope
from billing.errors import Code, Refusal
from billing.inputs import Input, Key
from billing.session import Session
from billing.transaction import not_found
from models.accounts import Account
from models.demands import DemandLine


class ReportInput(Input):
    service: Key | None = None
    """Only this service."""
    account_number: Key | None = None
    """Only this account."""


@dataclass(frozen=True)
class Selection:
    """A condition on a line `t` and its demand `d`, with its parameters."""

    where: str
    params: dict[str, Any]

    @classmethod
    async def of(cls, session: Session, input: ReportInput) -> "Selection":
        conditions = [scope(session.caller, DemandLine), "d.tenant_id = :tenant_id"]
        params = dict(session.caller.params)
        if input.service is not None:
            if input.service not in session.config.services:
                raise Refusal(Code.UNKNOWN_SERVICE, "There is no such service.", "service")
            conditions.append("d.service = :service")
            params["service"] = input.service
        if input.account_number is not None:
            found = await session.visible(Account, "t.number = :n", n=input.account_number)
            if not found:
                raise not_found(Account, "account_number")
            conditions.append("d.account_id = :account")
            params["account"] = found[0].id
        elif session.caller.account_ids is not None:
            # Scope has said this of the lines, but only demands have an index for it.
            conditions.append("d.account_id = any(:caller_accounts)")
        return cls(" and ".join(conditions), params)
