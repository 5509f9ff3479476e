"""Where a field's value comes from. `gql.fields` declares it once, for resolvers and shapes."""

from dataclasses import dataclass

from billing.core.paging import Order
from models.base import Row
from models.db.statements import Condition

# The key of a field's source in its Strawberry metadata.
SOURCE = "source"


@dataclass(frozen=True)
class PublicId:
    pass


@dataclass(frozen=True)
class One:
    model: type[Row]
    column: str


@dataclass(frozen=True)
class Beside:
    model: type[Row]
    column: str
    read: str


@dataclass(frozen=True)
class Many:
    model: type[Row]
    column: str
    where: Condition | str | None


@dataclass(frozen=True)
class Paged:
    model: type[Row]
    column: str
    order: Order


Source = PublicId | One | Beside | Many | Paged
