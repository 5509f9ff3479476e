"""Bill runs."""

from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Any

import strawberry

import models
from billing.core.paging import OLDEST_FIRST, bad_argument
from billing.runs import reports
from gql.connections import Connection
from gql.context import Info
from gql.fields import Node, argument, belongs_to, computed, field, node, object_type, paged
from gql.payloads import Payload
from gql.types import catalogue
from gql.types.accounts import Account
from gql.types.bills import Bill
from gql.types.common import BillingError, error
from models.runs import BillRunAction, BillRunStatus


@object_type
class BillRunException:
    """An account that a run had to skip, or whose bill it could not complete."""

    account: Account = belongs_to(models.Account, "account_id", "The account.")
    error: BillingError = error("The error that the run met on this account.")


@object_type
class BillRunTotal:
    """What a run's bills charge on one tax head."""

    service: catalogue.Service = catalogue.service()
    tax_head: catalogue.TaxHead = catalogue.tax_head()
    amount: Decimal = field("The sum.")


@object_type
class BillRunMover:
    """A bill whose charges differ from those of the account's bill before."""

    bill: Bill = belongs_to(models.Bill, "bill_id", "The bill.")
    amount: Decimal = field("Its own charges.")
    previous_amount: Decimal | None = field("Those of the bill before, if there is one.")
    change: Decimal = field("The difference.")


def _count(name: str, description: str) -> Any:
    async def resolve(root: models.BillRun, info: Info) -> Any:
        return getattr(await info.context.load("progress", reports.progress, root.id), name)

    return strawberry.field(resolve, description=description)


@node(models.BillRun)
class BillRun(Node):
    """One pass over a cycle's accounts, or over an earlier run's bills."""

    cycle: str = field("The cycle's code.")
    window_start: date = field("The first day of the window. An account gets one bill in each.")
    cutoff_date: date = field("The last day that it bills for.")
    action: BillRunAction = field("The action that the run takes on each account.")
    trial: bool = field("Whether it leaves its bills ACTIVE.")
    of_run: "BillRun | None" = belongs_to(
        models.BillRun,
        "of_run_id",
        "The run whose bills it acts on, or whose failed accounts it tries again.",
    )
    status: BillRunStatus = field("The status of the run.")
    account_count: int = _count("account_count", "The accounts that it set out to try.")
    done_count: int = _count("done_count", "Those tried so far, with or without anything to bill.")
    billed_count: int = _count("billed_count", "Those whose bill it made, or acted on.")
    error_count: int = _count("error_count", "Those with an exception.")
    started_by: str = field("The name of the key that started it, or `schedule`.")
    created_at: datetime = field("When it was started.", name="createdDate")
    finished_at: datetime | None = field("The time at which the run finished.", name="finishedDate")
    bills: Connection[Bill] = paged(
        models.Bill, "bill_run_id", OLDEST_FIRST, "The bills that it was the last to generate."
    )
    exceptions: Connection[BillRunException] = paged(
        models.BillRunException, "run_id", OLDEST_FIRST, "Its exceptions, oldest first."
    )

    @computed
    @staticmethod
    async def totals(root: models.BillRun, info: Info) -> list[BillRunTotal]:
        """What its bills charge, by service and head."""
        found: list[BillRunTotal] = await info.context.load("totals", reports.totals, root.id)
        return found

    @computed
    @staticmethod
    async def biggest_changes(
        root: models.BillRun, info: Info, count: Annotated[int, argument("At most 100.")] = 10
    ) -> list[BillRunMover]:
        """Its bills whose charges moved most since the account's last bill."""
        if not 0 <= count <= reports.MAX_MOVERS:
            raise bad_argument(f"count: give from 0 to {reports.MAX_MOVERS}.")
        found: list[BillRunMover] = await info.context.load(
            ("movers", count), lambda session, ids: reports.movers(session, ids, count), root.id
        )
        return found


@object_type
class BillRunPayload(Payload):
    """The result of starting a run."""

    bill_run: BillRun | None = belongs_to(
        models.BillRun, "bill_run", "The new run. Workers carry it out."
    )
