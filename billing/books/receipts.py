"""What a receipt says, kept as it was when the payment settled."""

from collections import defaultdict
from decimal import Decimal
from typing import Any

from billing.books.book import Book
from models.payments import Payment


def what_it_paid(book: Book, payment: Payment) -> dict[str, Any]:
    """Its amounts as [demand, head, amount], and the credit that it left.

    A line that is kept off the bill is not named on the receipt either, so its head is null.
    """
    paid: dict[tuple[int, str | None], Decimal] = defaultdict(Decimal)
    for allocation in book.receipted:
        if allocation.amount:
            line = book.line(allocation.demand_id, allocation.line_id)
            paid[line.demand_id, line.tax_head if line.show_on_bill else None] += allocation.amount
    rows = [[*place, f"{amount:f}"] for place, amount in paid.items() if amount]
    return {"paid": rows, "credit": f"{payment.credit:f}"}
