"""The filters and the order that several searches share."""

from typing import Annotated, Any

from auth.scope import scope
from billing.core.search import Filter, Ordering, Where
from billing.core.session import CallerContext
from billing.inputs import Key
from models.accounts import Account, Obligation


class OfAccount(Filter):
    account_number: Annotated[
        Key | None,
        Where(
            "t.account_id = (select id from account where tenant_id = :tenant_id and number = ?)"
        ),
    ] = None
    """The account's number."""


class OfConsumer(Filter):
    service: Key | None = None
    """A service's code."""
    consumer_code: Key | None = None
    """A consumer code, in `service` if that is given. It finds the rows of all its holders."""

    def conditions(self, session: CallerContext) -> tuple[list[str], dict[str, Any]]:
        conditions, params = super().conditions(session)
        own = "obligation_id" in self.model.model_fields
        account = "t.id" if self.model is Account else "t.account_id"
        if self.consumer_code is not None:
            found = (
                f"select o.{'id' if own else 'account_id'} from obligation o"
                f" where {scope(session.caller, Obligation, 'o')}"
                " and o.consumer_code = :by_consumer_code"
                + (" and o.service = :by_service" if self.service else "")
            )
            # By id, or PostgreSQL may walk all the tenant's rows in order, hoping to fill a page.
            conditions.append(
                f"t.id = any(array(select t.id from {self.model.table} t"
                f" where {'t.obligation_id' if own else account} = any(array({found}))))"
            )
        elif self.service is not None:
            conditions.append(
                "t.service = :by_service"
                if own
                else f"exists (select from account a where a.id = {account}"
                " and :by_service = any(a.services))"
            )
        return conditions, params


class CreationOrder(Ordering):
    """The order in which rows were written."""

    NEWEST_FIRST = "-id", "The last written comes first."
    OLDEST_FIRST = "id", "The first written comes first."
