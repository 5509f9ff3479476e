"""Search criteria, which DIGIT puts in the query string."""

import re
from functools import cache, lru_cache
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, AliasChoices, BeforeValidator, Field
from sqlalchemy import Select, literal_column
from sqlalchemy.orm import aliased
from sqlmodel import and_, col, func, select
from typing_extensions import deprecated

from auth.scope import TENANT, in_scope
from billing.core.paging import MAX_PAGE_SIZE, OLDEST_FIRST, Listing, Order
from billing.core.search import Conditions, Filter, value_of
from billing.core.session import CallerContext
from billing.inputs import Key, Name
from gateways.digit.values import Wire
from models.accounts import Account, Obligation
from models.db.database import R
from models.db.statements import (
    Condition,
    constant,
    is_in,
    param,
    variant,
)

MAX_LISTED = 100

T = TypeVar("T")


def _unsupported(value: str) -> str:
    raise ValueError("Duebook cannot search by this")


Listed = Annotated[
    list[T], Field(max_length=MAX_LISTED), BeforeValidator(lambda text: text.split(","))
]
# Ignoring one of these would return rows that the caller did not ask for.
Unsupported = Annotated[str, AfterValidator(_unsupported)]


_PAYERS = {
    "mobile_number": col(Account.mobile_number) == value_of("mobile_number"),
    "email": func.lower(Account.email) == func.lower(value_of("email")),
}
_IN_SERVICE = col(Obligation.service) == value_of("business_service")
_HAS_CODE = is_in(Obligation.consumer_code, value_of("consumer_code"))
_holder = aliased(Obligation, name="holder")


@cache
def _of_payer(model: Any, field: str) -> Condition:
    accounts = select(Account.id).where(Account.tenant_id == TENANT, _PAYERS[field])
    return is_in(model.account_id, accounts)


@lru_cache(maxsize=256)
def _is_present_holder(readable: Condition) -> Condition:
    """`obligations.holder_on` today, among the holders that are `readable`."""
    holder = (
        select(_holder.id)
        .where(readable, _holder.consumer_code == Obligation.consumer_code)
        .where(_holder.service == Obligation.service)
        .order_by(func.greatest(_holder.starts_on, param("today")), col(_holder.starts_on).desc())
        .limit(constant(1))
    )
    return col(Obligation.id) == holder.correlate(Obligation).scalar_subquery()


@lru_cache(maxsize=1024)
def _of_obligations(model: Any, *conditions: Condition) -> Condition:
    """Holds for the rows of the obligations that meet `conditions`."""
    if model is Obligation:
        return and_(*conditions)
    own = "obligation_id" in model.model_fields
    ours, theirs = (
        (model.obligation_id, Obligation.id) if own else (model.account_id, Obligation.account_id)
    )
    return col(ours).in_(select(theirs).where(Obligation.tenant_id == TENANT, *conditions))


class Criteria(Wire, Filter):
    model_config = Wire.model_config

    tenant_id: Key | None = None
    business_service: Annotated[
        Key | None, Field(validation_alias=AliasChoices("businessService", "service"))
    ] = None
    consumer_code: Listed[Key] | None = None
    mobile_number: Key | None = None
    email: Name | None = None
    offset: Annotated[int, Field(ge=0, lt=2**31)] = 0
    limit: Annotated[
        int, Field(ge=1, le=MAX_PAGE_SIZE, validation_alias=AliasChoices("limit", "size"))
    ] = MAX_PAGE_SIZE

    def conditions(self, session: CallerContext) -> Conditions:
        conditions, params = super().conditions(session)
        conditions += [
            _of_payer(self.model, field) for field in _PAYERS if getattr(self, field) is not None
        ]
        own = [_IN_SERVICE] if self.business_service else []
        if self.consumer_code:
            own.append(_HAS_CODE)
            # A bill is a whole account's, and whoever types in the code must not get a past holder's.
            if "obligation_id" not in self.model.model_fields and not self.names_a_holder:
                own.append(_is_present_holder(in_scope(session.caller, _holder)))
                params |= {"today": session.today}
        if own:
            conditions.append(_of_obligations(self.model, *own))
        return conditions, params

    @property
    def names_a_holder(self) -> bool:
        """Whether something other than the consumer code says whose rows are wanted."""
        return bool(
            {"mobile_number", "email", "demand_id", "bill_id", "bill_number"}
            & self.model_fields_set
        )

    @deprecated("Add a typed condition in `conditions`.")
    def of_obligations(self, condition: str) -> str:
        """SQL text that holds for the rows `t` of the obligations that meet `condition`."""
        if self.model is Obligation:
            return condition
        own = "obligation_id" in self.model.model_fields
        ours, theirs = ("obligation_id", "id") if own else ("account_id", "account_id")
        found = (
            f"select t.{theirs} from obligation t where t.tenant_id = :tenant_id and {condition}"
        )
        return f"t.{ours} in ({found})"

    async def find(self, session: CallerContext, model: type[R], order: Order | str) -> list[R]:
        """One page of the rows that the caller may see. An order in SQL text calls the table `t`."""
        conditions, params = self.conditions(session)
        rows = Listing(model, OLDEST_FIRST, conditions).rows(session)

        def page() -> Select[R]:
            if isinstance(order, str):
                ordered = rows.order_by(literal_column(re.sub(r"\bt\.", f"{model.table}.", order)))
            else:
                ordered = rows.order_by(*order.clauses(model))
            return ordered.limit(value_of("limit")).offset(value_of("offset"))

        statement = variant(rows, ("by offset", order), page)
        return await session.db.rows(statement, **session.caller.params, **params)
