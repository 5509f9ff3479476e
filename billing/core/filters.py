"""The filters and the order that several searches share."""

from functools import cache, lru_cache
from typing import Any

from sqlalchemy import exists
from sqlalchemy.orm import aliased
from sqlmodel import col, select

from auth.scope import TENANT, in_scope
from billing.core.search import Conditions, Filter, Ordering, value_of
from billing.core.session import CallerContext
from billing.inputs import Key
from models.accounts import Account, Obligation
from models.base import Row
from models.db.statements import Condition, is_in, model_of


class OfAccount(Filter):
    account_number: Key | None = None
    """The account's number."""

    def conditions(self, session: CallerContext) -> Conditions:
        conditions, params = super().conditions(session)
        return conditions + [_of_account(self.model)] * (self.account_number is not None), params


class OfConsumer(Filter):
    service: Key | None = None
    """A service's code."""
    consumer_code: Key | None = None
    """A consumer code, in `service` if that is given. It finds the rows of all its holders."""

    def conditions(self, session: CallerContext) -> Conditions:
        conditions, params = super().conditions(session)
        if self.consumer_code is not None:
            readable = in_scope(session.caller, Obligation)
            conditions.append(_of_consumer(self.model, readable, self.service is not None))
        elif self.service is not None:
            conditions.append(_of_service(self.model))
        return conditions, params


def _account_id(row: Any) -> Any:
    return row.id if model_of(row) is Account else row.account_id


@cache
def _of_account(model: type[Row]) -> Condition:
    named = select(Account.id).where(
        Account.tenant_id == TENANT, Account.number == value_of("account_number")
    )
    return col(_account_id(model)) == named.correlate(None).scalar_subquery()


@lru_cache(maxsize=256)
def _of_consumer(model: type[Row], readable: Condition, in_service: bool) -> Condition:
    row: Any = aliased(model)
    own = "obligation_id" in model.model_fields
    ours, theirs = (
        (row.obligation_id, Obligation.id) if own else (_account_id(row), Obligation.account_id)
    )
    found = select(theirs).where(readable, Obligation.consumer_code == value_of("consumer_code"))
    if in_service:
        found = found.where(Obligation.service == value_of("service"))
    # By id, or PostgreSQL may walk all the tenant's rows in order, hoping to fill a page.
    return is_in(model.id, select(row.id).where(is_in(ours, found.correlate(None))))


@cache
def _of_service(model: Any) -> Condition:
    if "obligation_id" in model.model_fields:
        return col(model.service) == value_of("service")
    account = aliased(Account)
    in_service = is_in(value_of("service"), col(account.services))
    return exists().where(col(account.id) == _account_id(model), in_service)


class CreationOrder(Ordering):
    """The order in which rows were written."""

    NEWEST_FIRST = "-id", "The last written comes first."
    OLDEST_FIRST = "id", "The first written comes first."
