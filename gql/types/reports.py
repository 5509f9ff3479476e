"""Ageing, and demand, collection and balance."""

from collections.abc import Awaitable, Callable
from datetime import date
from decimal import Decimal
from typing import Annotated, Any

import models
from billing.core.paging import bad_argument
from billing.core.session import CallerContext
from billing.reports import ageing
from billing.rules.money import total
from gql.context import Info
from gql.fields import argument, belongs_to, computed, field, object_type
from gql.types import catalogue
from gql.types.accounts import Account

MAX_DEBTORS = 500


@object_type
class AgeingBand:
    """A range of days overdue. The day after the due date is the first."""

    name: str = field("Such as `31 to 60 days`.")
    from_days: int | None = field("Its first day. Null for what is not overdue.")
    to_days: int | None = field("Its last day. Null for the oldest band.")


@object_type
class AgedAmounts:
    """What is owed, by age."""

    amounts: list[Decimal] = field("One for each of the report's bands.")
    total: Decimal = field("Their sum.")


@object_type
class AgedHead(AgedAmounts):
    """What is owed on one tax head, by age."""

    service: catalogue.Service = catalogue.service()
    tax_head: catalogue.TaxHead = catalogue.tax_head()


@object_type
class AgedAccount(AgedAmounts):
    """What one account owes, by age."""

    account: Account = belongs_to(models.Account, "account_id", "The account.")


@object_type
class UnbilledHead:
    """What unbilled demands hold on one tax head."""

    service: catalogue.Service = catalogue.service()
    tax_head: catalogue.TaxHead = catalogue.tax_head()
    amount: Decimal = field("The sum of their lines.")


async def _once(root: ageing.Ageing, info: Info, read: Callable[[], Awaitable[Any]]) -> Any:
    """Load a report once, so that lines and their totals are of one moment."""

    async def batch(session: CallerContext, keys: list[str]) -> list[Any]:
        return [await read()]

    return await info.context.load((root, read), batch, "once")


@object_type
class Ageing:
    """Billed lines that are open, by the days since their due dates."""

    as_of: date = field("The day that was asked for, or else today on the tenant's clock.")
    bands: list[AgeingBand] = field("From what is not overdue to the oldest.")

    @computed
    @staticmethod
    async def lines(root: ageing.Ageing, info: Info) -> list[AgedHead]:
        """By service and tax head."""
        found: list[AgedHead] = await _once(root, info, root.by_head)
        return found

    @computed
    @staticmethod
    async def totals(root: ageing.Ageing, info: Info) -> AgedAmounts:
        """The sum of the lines. Accounts' unspent credit is not taken off."""
        found = root.sum_of(await _once(root, info, root.by_head))
        return AgedAmounts(amounts=list(found.amounts), total=found.total)

    @computed
    @staticmethod
    async def credit(root: ageing.Ageing, info: Info) -> Decimal | None:
        """The accounts' unspent credit. The total less this is the receivable. It belongs to no
        service, so it is null if the input or the caller's roles leave any service out."""
        found: Decimal | None = await _once(root, info, root.credit)
        return found

    @computed
    @staticmethod
    async def unbilled(root: ageing.Ageing, info: Info) -> Decimal:
        """What was raised and not yet billed. It is not in the totals."""
        return total(line.amount for line in await _once(root, info, root.unbilled))

    @computed
    @staticmethod
    async def unbilled_lines(root: ageing.Ageing, info: Info) -> list[UnbilledHead]:
        """`unbilled` by service and tax head."""
        found: list[UnbilledHead] = await _once(root, info, root.unbilled)
        return found

    @computed
    @staticmethod
    async def largest_debtors(
        root: ageing.Ageing, info: Info, count: Annotated[int, argument("At most 500.")] = 10
    ) -> list[AgedAccount]:
        """The accounts that owe most. `/reports/ageing-by-account.csv` has them all."""
        if not 0 <= count <= MAX_DEBTORS:
            raise bad_argument(f"count: give from 0 to {MAX_DEBTORS}.")
        info.context.count_rows(count)
        found: list[Any] = await root.by_account(count)
        return found


@object_type
class CollectionFigures:
    """Demand, less collection, less what was cleared, is the balance."""

    demand: Decimal = field("What was billed, with its revisions, amendments and late fees.")
    collection: Decimal = field("What payments have paid of it, with recoveries.")
    cleared: Decimal = field("Written off, handed to a collector, or offset without a payment.")
    balance: Decimal = field("What is still open.")


@object_type
class HeadCollectionFigures(CollectionFigures):
    """Demand, collection and balance on one tax head."""

    service: catalogue.Service = catalogue.service()
    tax_head: catalogue.TaxHead = catalogue.tax_head()


@object_type
class DemandCollectionBalance:
    """Billed demands as they stand now, or stood at the end of an accounting date."""

    as_of: date = field("The day that was asked for, or else today on the tenant's clock.")
    lines: list[HeadCollectionFigures] = field("By service and tax head.")
    totals: CollectionFigures = field("The sum of the lines.")
    unbilled: Decimal = field("What was raised and not yet billed. It is not in the totals.")
    unbilled_lines: list[UnbilledHead] = field("`unbilled` by service and tax head.")
