"""Demands and their lines."""

from datetime import date, datetime
from decimal import Decimal

import models
from gql.fields import Node, belongs_to, by_ids, computed, field, has_many, node, object_type
from gql.payloads import Payload
from gql.scalars import Json, Number
from gql.types import catalogue
from gql.types.accounts import Account, Obligation
from gql.types.common import Characteristic, characteristics
from gql.types.lazy import LazyAmendment, LazyBill
from models.demands import DemandKind, DemandStatus, LineKind


@object_type
class DemandLine:
    """An amount owed on one tax head. A demand may have several lines on a head."""

    tax_head: catalogue.TaxHead = catalogue.tax_head()
    kind: LineKind = field("Why it is on the demand.")
    description: str | None = field("What the bill calls it, if not the head's name.")
    amount: Decimal = field("Negative for a rebate or a reduction.")
    collected_amount: Decimal = field("How much of it is settled.")
    memo_amount: Decimal | None = field("What a memo-only line shows. Its `amount` is zero.")
    distribution_code: str | None = field("The general ledger code, if not the head's.")
    show_on_bill: bool = field("Whether it is printed.")
    in_summary: bool = field("Whether it is printed as a detail of a summary line.")
    characteristics: list[Characteristic] = characteristics()
    amendment: LazyAmendment | None = belongs_to(
        models.Amendment, "amendment_id", "The amendment that added it."
    )


@object_type
class Quantity:
    """Something measured, for a rate to price."""

    code: str = field("Its code.")
    value: Number = field("The measured amount of the quantity.")


@node(models.Demand)
class Demand(Node):
    """What one obligation owes for one period."""

    account: Account = belongs_to(models.Account, "account_id", "The account.")
    obligation: Obligation = belongs_to(models.Obligation, "obligation_id", "The obligation.")
    kind: DemandKind = field("Where it came from.")
    status: DemandStatus = field("The status of the demand.")
    disputed: bool = field("Whether it is under dispute, and so is paid last.")
    period_from: date = field("The first day charged for.")
    period_to: date = field("The last day charged for.")
    description: str | None = field("What the bill calls it.")
    meta: Json | None = field("The caller's own data.", name="metadata")
    lines: list[DemandLine] = has_many(models.DemandLine, "demand_id", "Its lines, oldest first.")
    amount: Decimal = field("The sum of its lines.")
    collected_amount: Decimal = field("The sum of what is settled on its lines.")
    bill: LazyBill | None = belongs_to(models.Bill, "bill_id", "The bill that first asked for it.")
    due_date: date | None = field("That bill's due date. Later bills never move it.")
    cancel_reason: str | None = field("Why it was cancelled.")
    created_at: datetime = field("When it was raised.", name="createdDate")
    updated_at: datetime = field("When it last changed.", name="updatedDate")

    @computed
    @staticmethod
    def quantities(root: models.Demand) -> list[Quantity] | None:
        """What its rate prices when it is billed. Null if no rate does."""
        if (given := root.quantities) is None:
            return None
        return [Quantity(code=code, value=Number(Decimal(given[code]))) for code in sorted(given)]


@object_type
class DemandPayload(Payload):
    """The result of a change to a demand."""

    demand: Demand | None = belongs_to(models.Demand, "demand", "The demand.")


@object_type
class DemandsPayload(Payload):
    """The result of raising several demands."""

    demands: list[Demand] | None = by_ids(models.Demand, "demands", "In the order of the input.")
