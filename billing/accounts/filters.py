"""What the search for accounts can filter and order by."""

from typing import Annotated

from sqlmodel import col, func

from billing.core.filters import OfConsumer
from billing.core.search import Conditions, Ordering, Where, value_of
from billing.core.session import CallerContext
from billing.inputs import Key, Name
from models.accounts import Account, AccountStatus

_NAME = func.lower(Account.name)
_HAS_TRIGRAMS = func.trigrams(_NAME).bool_op("@>")(func.trigrams(func.lower(value_of("name"))))


class AccountFilter(OfConsumer):
    """Which accounts to find. Every field given must match."""

    model = Account

    number: Annotated[Key | None, Where(lambda value: col(Account.number) == value)] = None
    """The whole number."""
    name: Annotated[Name | None, Where(lambda value: func.strpos(_NAME, func.lower(value)) > 0)] = (
        None
    )
    """Any part of the name, in any case."""
    status: Annotated[AccountStatus | None, Where(lambda value: col(Account.status) == value)] = (
        None
    )
    """The status."""
    account_type: Annotated[Key | None, Where(lambda value: col(Account.account_type) == value)] = (
        None
    )
    """An account type's code."""
    email: Annotated[
        Name | None, Where(lambda value: func.lower(Account.email) == func.lower(value))
    ] = None
    """The email address, in any case."""
    mobile_number: Annotated[
        Key | None, Where(lambda value: col(Account.mobile_number) == value)
    ] = None
    """The mobile number, as it was stored."""

    def conditions(self, session: CallerContext) -> Conditions:
        conditions, params = super().conditions(session)
        if len(self.name or "") >= 3:  # It changes no result, but an index can answer it.
            conditions.append(_HAS_TRIGRAMS)
        return conditions, params


class AccountOrder(Ordering):
    """The order of accounts."""

    NEWEST_FIRST = "-id", "The last opened comes first."
    OLDEST_FIRST = "id", "The first opened comes first."
    NUMBER = "number", "By number."
    NAME = "name", "By name."
