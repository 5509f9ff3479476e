"""Late fees as a bill shows them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from decimal import Decimal

from typing_extensions import deprecated

from billing.books.book import Book
from billing.config.services import FLAT_FEE, INTEREST, PENALTY
from billing.rules.money import total
from models.bills import Bill
from models.db.light_rows import light
from models.demands import Demand, DemandKind, DemandLine
from models.late_fees import LateFee

AMOUNTS = {FLAT_FEE: "flat_fee_amount", PENALTY: "penalty_amount", INTEREST: "interest_amount"}


def open_by_head(lines: Iterable[DemandLine]) -> dict[str, Decimal]:
    amounts: dict[str, Decimal] = defaultdict(Decimal)
    for line in lines:
        amounts[line.tax_head] += line.open_amount
    return amounts


def add_to_totals(bill: Bill, amounts: Mapping[str, Decimal]) -> None:
    """Add to the late fees among a bill's parts, and to its total."""
    bill.total_amount += total(amounts.values())
    bill.previous_late_fee_amount += total(amounts.values())
    bill.previous_interest_amount += amounts.get(INTEREST, 0)
    bill.previous_penalty_amount += amounts.get(PENALTY, 0)


def change(bill: Bill, shown: LateFee, head: str, amount: Decimal) -> None:
    """Add to one of the fees that a bill shows."""
    setattr(shown, AMOUNTS[head], getattr(shown, AMOUNTS[head]) + amount)
    shown.late_fee_amount += amount
    add_to_totals(bill, {head: amount})


def record_late_fees(book: Book, bill: Bill) -> None:
    """At completion: set the open fees apart from the rest of what the bill carries."""
    for demand in book.demands.values():
        if demand.kind is not DemandKind.LATE_FEE or not demand.billed:
            continue
        amounts = open_by_head(book.lines_of(demand))
        if not any(amounts.values()):
            continue
        assert demand.overdue_bill_id is not None
        fee = book.add(
            light(LateFee)(
                account_id=bill.account_id,
                bill_id=bill.id,
                overdue_bill_id=demand.overdue_bill_id,
                demand_id=demand.id,
                interest_amount=amounts[INTEREST],
                penalty_amount=amounts[PENALTY],
                flat_fee_amount=amounts[FLAT_FEE],
                late_fee_amount=total(amounts.values()),
                created_at=book.tx.now,
            )
        )
        add_to_totals(bill, amounts)
        bill.previous_amount -= fee.late_fee_amount
        bill.total_amount -= fee.late_fee_amount


@deprecated("Use Demand.is_charge.")
def is_charge(demand: Demand) -> bool:
    return demand.is_charge


def is_own_charge(demand: Demand, bill: Bill) -> bool:
    return demand.is_charge and demand.bill_id == bill.id


def own_open_lines(book: Book, bill: Bill) -> list[DemandLine]:
    return [line for line in book.open_lines() if is_own_charge(book.demands[line.demand_id], bill)]
