"""Search criteria, which DIGIT puts in the query string."""

from typing import Annotated, TypeVar

from pydantic import AfterValidator, AliasChoices, BeforeValidator, Field

from billing.accounts import obligations
from billing.core.paging import MAX_PAGE_SIZE
from billing.core.search import Conditions, Filter, Where
from billing.core.session import CallerContext
from billing.inputs import Key, Name
from gateways.digit.values import Wire
from models.db.database import R

MAX_LISTED = 100

T = TypeVar("T")


def _unsupported(value: str) -> str:
    raise ValueError("Duebook cannot search by this")


Listed = Annotated[
    list[T], Field(max_length=MAX_LISTED), BeforeValidator(lambda text: text.split(","))
]
# Ignoring one of these would return rows that the caller did not ask for.
Unsupported = Annotated[str, AfterValidator(_unsupported)]


def _of_payer(condition: str) -> Where:
    accounts = f"select a.id from account a where a.tenant_id = :tenant_id and {condition}"
    return Where(f"t.account_id = any(array({accounts}))")


class Criteria(Wire, Filter):
    model_config = Wire.model_config

    tenant_id: Key | None = None
    business_service: Annotated[
        Key | None, Field(validation_alias=AliasChoices("businessService", "service"))
    ] = None
    consumer_code: Listed[Key] | None = None
    mobile_number: Annotated[Key | None, _of_payer("a.mobile_number = ?")] = None
    email: Annotated[Name | None, _of_payer("lower(a.email) = lower(?)")] = None
    offset: Annotated[int, Field(ge=0, lt=2**31)] = 0
    limit: Annotated[
        int, Field(ge=1, le=MAX_PAGE_SIZE, validation_alias=AliasChoices("limit", "size"))
    ] = MAX_PAGE_SIZE

    def conditions(self, session: CallerContext) -> Conditions:
        conditions, params = super().conditions(session)
        own = "t.service = :by_business_service" if self.business_service else "true"
        if self.consumer_code:
            own += " and t.consumer_code = any(:by_consumer_code)"
            # A bill is a whole account's, and whoever types in the code must not get a past holder's.
            if "obligation_id" not in self.model.model_fields and not self.names_a_holder:
                own += f" and {obligations.is_present_holder(session)}"
                params |= {"today": session.today}
        if self.business_service or self.consumer_code:
            conditions.append(self.of_obligations(own))
        return conditions, params

    @property
    def names_a_holder(self) -> bool:
        """Whether something other than the consumer code says whose rows are wanted."""
        return bool(
            {"mobile_number", "email", "demand_id", "bill_id", "bill_number"}
            & self.model_fields_set
        )

    def of_obligations(self, condition: str) -> str:
        """Holds for the rows of the obligations that meet `condition`."""
        own = "obligation_id" in self.model.model_fields
        ours, theirs = ("obligation_id", "id") if own else ("account_id", "account_id")
        found = (
            f"select t.{theirs} from obligation t where t.tenant_id = :tenant_id and {condition}"
        )
        return f"t.{ours} in ({found})"

    async def find(self, session: CallerContext, model: type[R], order: str) -> list[R]:
        conditions, params = self.conditions(session)
        where = " and ".join(map(str, conditions)) or "true"
        page = f"order by {order} limit :by_limit offset :by_offset"
        return await session.visible(model, f"{where} {page}", **params)
