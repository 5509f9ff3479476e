"""An account's history as late fees see it: what was asked for and when, and what was received."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from billing.rules.late_fees import Terms
from billing.rules.spans import Spans


@dataclass(frozen=True, eq=False)
class Charge:
    """An amount that counts from `day`. A negative one is a rebate or a concession.

    What was billed in error and cancelled is not in the history at all.
    """

    day: date
    amount: Decimal
    # The bill on which it accrues. None until the customer is told of it.
    bill_id: int | None = None
    service: str = ""
    due_date: date | None = None
    # Its last day without a fee. None if it accrues nothing.
    late_after: date | None = None
    asked_by: Collection[int] = ()
    disputes: Spans = ()
    # When it was off every bill, and so could not be paid.
    pauses: Spans = ()


@dataclass(frozen=True)
class Receipt:
    """Money that came on `day` and was not taken back."""

    day: date
    amount: Decimal
    # The bill that the payer named.
    bill_id: int | None = None


@dataclass
class History:
    # The terms of a charge on a day: never harsher than those that its bill was issued under.
    terms: Callable[[Charge, date], Terms]
    charges: list[Charge] = field(default_factory=list)
    receipts: list[Receipt] = field(default_factory=list)
    # Amounts that are owed and never late, by day: refunds, recoveries, and changes to fees.
    others: list[tuple[date, Decimal]] = field(default_factory=list)
