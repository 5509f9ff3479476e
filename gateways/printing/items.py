"""An item as it is printed. Its lines stand in two columns, and the outer one adds up to it."""

from collections.abc import Sequence
from decimal import Decimal

from billing.bills.items.lines import ItemLine, lines_of
from billing.rules.money import total
from billing.rules.periods import days_in
from gateways.printing.formats import Data, Formats
from models.bills import BillItem, BillItemStatus


def printed_item(formats: Formats, item: BillItem, consumer_code: str, *, detailed: bool) -> Data:
    return {
        "description": item.description or formats.service(item.service),
        "consumer_code": consumer_code,
        "period": formats.period(item.period_from, item.period_to),
        "amount": formats.money(item.amount),
        "priced": item.status not in (BillItemStatus.INCOMPLETE, BillItemStatus.ERROR),
        "corrected": item.cancelled_after_completion,
        "lines": _lines(formats, item) if detailed else [],
        "messages": [message["text"] for message in item.messages],
    }


def _lines(formats: Formats, item: BillItem) -> list[Data]:
    every = lines_of(item)
    shown = [line for line in every if line.show_on_bill]
    summarised = total(line.amount for line in every if line.in_summary and not line.memo_only)
    summaries = _summary_lines(shown, summarised)

    rows, counted = [], []
    for n, line in enumerate(shown):
        if line.in_summary:
            role = "DETAIL"
        elif line.memo_only and n not in summaries:
            role = "MEMO"
        else:
            role = "CHARGE"
            counted.append(line.amount)
        rows.append(
            {
                "role": role,
                "description": line.description or formats.head(item.service, line.tax_head),
                "calculation": _calculation(formats, item, line),
                "characteristics": formats.characteristics(line.characteristics),
                "amount": formats.money(line.amount),
            }
        )
    if summarised and not summaries and any(line.in_summary for line in shown):
        rows.append({"role": "SUBTOTAL", "amount": formats.money(summarised)})
        counted.append(summarised)
    # Lines that are kept off the bill are still owed.
    if rows and (rest := item.amount - total(counted)):
        rows.append({"role": "OTHER", "amount": formats.money(rest)})
    return rows


def _summary_lines(shown: Sequence[ItemLine], summarised: Decimal) -> list[int]:
    """The positions of the memo lines that stand for the details, by having their sum."""
    if not summarised:
        return []
    memos = [n for n, line in enumerate(shown) if line.memo_only and not line.in_summary]
    if total(shown[n].amount for n in memos) == summarised:
        return memos
    return [n for n in memos if shown[n].amount == summarised][:1]


def _calculation(formats: Formats, item: BillItem, line: ItemLine) -> Data | None:
    if line.calculation is None:
        return None
    first, last = line.period_from or item.period_from, line.period_to or item.period_to
    days, of_days = days_in(first, last), days_in(item.period_from, item.period_to)
    found: Data = {
        "kind": line.calculation,
        "part": None
        if days == of_days
        else {"period": formats.period(first, last), "days": days, "of_days": of_days},
    }
    if line.price is not None and line.quantity is not None:
        found |= {
            "quantity": formats.number(line.quantity),
            "unit": line.quantity_code and line.quantity_code.replace("_", " ").lower(),
            "price": formats.price(line.price),
        }
    elif line.price is not None and line.base_amount is not None:
        exact = line.base_amount * line.price / 100
        found |= {
            "percent": formats.number(line.price),
            "base": formats.money(line.base_amount),
            # Otherwise an exemption that reached its ceiling would look like bad arithmetic.
            "capped": abs(exact) - abs(line.amount) > formats.config.unit,
        }
    return found
