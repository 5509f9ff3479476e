"""Calls to services' update URLs that are under way."""

from datetime import datetime
from typing import TYPE_CHECKING

from sqlalchemy import UniqueConstraint

from models.base import AccountRow, related

if TYPE_CHECKING:
    from models.accounts import Account


class UpdateCall(AccountRow, table=True):
    """One fetch's claim to have an account's demands updated. Every process sees it."""

    actor_id: str
    # In real time. A process that dies leaves its claim behind.
    lapses_at: datetime
    timed_out: bool = False

    account: "Account" = related("UpdateCall.account_id")

    constraints = (UniqueConstraint("account_id"),)
