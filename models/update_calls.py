"""Calls to services' update URLs that are under way."""

from datetime import datetime

from sqlalchemy import UniqueConstraint

from models.base import AccountRow


class UpdateCall(AccountRow, table=True):
    """One fetch's claim to have an account's demands updated. Every process sees it."""

    actor_id: str
    # In real time. A process that dies leaves its claim behind.
    lapses_at: datetime
    timed_out: bool = False

    constraints = (UniqueConstraint("account_id"),)
