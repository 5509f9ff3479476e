"""The live state of locked accounts, held in memory while an operation changes it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import Any

from billing.core.transaction import Transaction
from models.accounts import Account, Obligation
from models.base import ZERO, AccountRow, Row
from models.bills import Bill, BillStatus
from models.db.database import R
from models.demands import Demand, DemandLine, LineKind
from models.payments import Allocation, Payment, PaymentStatus

_OF_ACCOUNTS = "t.account_id = any(:accounts)"

# What every operation needs. It follows the account's debt, not the length of its history.
_LIVE: dict[type[Row], str] = {
    Obligation: _OF_ACCOUNTS,
    Demand: f"{_OF_ACCOUNTS} and t.status = 'OPEN'",
    DemandLine: (
        "t.demand_id = any(array("
        "select id from demand where account_id = any(:accounts) and status = 'OPEN'))"
    ),
    Bill: (
        "t.id = any(:latest_bills || array(select id from bill where account_id = any(:accounts)"
        " and (status = 'ACTIVE' or amount_due > 0)))"
    ),
    Payment: f"{_OF_ACCOUNTS} and (t.credit > 0 or t.status = 'PENDING')",
}


class Book:
    """One account. It holds every open demand, unsettled bill, and pending or unspent payment."""

    def __init__(self, tx: Transaction, account: Account) -> None:
        self.tx = tx
        self.account = account
        self.obligations: dict[int, Obligation] = {}
        self.demands: dict[int, Demand] = {}
        self.bills: dict[int, Bill] = {}
        self.payments: dict[int, Payment] = {}
        self._lines: dict[int, dict[int, DemandLine]] = defaultdict(dict)
        # The payment that this operation received, if any: it is who paid the bills it clears.
        self.received_payment: Payment | None = None
        # The bill that this operation completed, if any: its first status is no change.
        self.issued_bill: Bill | None = None
        # The payment that this operation took back, if any: the bills it paid were late all along.
        self.reversed_payment: Payment | None = None
        # What this operation put on lines from the payment that it received.
        self.receipted: list[Allocation] = []
        # The accounting date that this operation has reached.
        self.booked_on: date | None = None
        # The first day whose late fees this operation may have changed.
        self.changed_from: date | None = None
        # By the bill on which they accrued: the sum of the charges that this operation withdrew.
        self.withdrawn: dict[int, Decimal] = defaultdict(Decimal)
        # The lines that this operation took money off.
        self.reopened: set[DemandLine] = set()

    @property
    def booking_day(self) -> date:
        """The accounting date of whatever follows from this operation."""
        return self.booked_on or self.tx.open_day(self.tx.today)

    def change_history(self, since: date) -> None:
        """Have the late fees from that day on worked out again, before the books close."""
        if self.account.accrues:
            self.changed_from = min(since, self.changed_from or since)

    def register(self, row: Row) -> None:
        if isinstance(row, DemandLine):
            self._lines[row.demand_id][row.id] = row
        elif isinstance(row, Demand):
            self.demands[row.id] = row
        elif isinstance(row, Obligation):
            self.obligations[row.id] = row
        elif isinstance(row, Bill):
            self.bills[row.id] = row
        elif isinstance(row, Payment):
            self.payments[row.id] = row

    def add(self, row: R) -> R:
        self.register(self.tx.add(row))
        return row

    def remove_line(self, line: DemandLine) -> None:
        del self._lines[line.demand_id][line.id]
        self.tx.delete(line)

    def split_line(self, line: DemandLine, amount: Decimal) -> DemandLine:
        """A line for `amount` of what is open on `line`, so that it can have dates of its own."""
        if amount == line.amount:
            return line
        line.amount -= amount
        return self.add(DemandLine(**vars(line) | {"amount": amount, "collected_amount": ZERO}))

    def lines_of(self, demand: Demand) -> list[DemandLine]:
        return list(self._lines[demand.id].values())

    def line(self, demand_id: int, line_id: int) -> DemandLine:
        return self._lines[demand_id][line_id]

    def lines(self) -> Iterator[DemandLine]:
        return (line for lines in self._lines.values() for line in lines.values())

    def open_lines(self) -> list[DemandLine]:
        """Billed lines that are not settled, oldest first."""
        found = [
            line
            for line in self.lines()
            if line.amount != line.collected_amount and self.demands[line.demand_id].billed
        ]
        return sorted(found, key=lambda line: line.id)

    def open_by_bill(self) -> dict[int, Decimal]:
        """What is open of the lines that each bill asked for."""
        asked: dict[int, Decimal] = defaultdict(Decimal)
        for line in self.open_lines():
            for bill_id in line.asked_by:
                asked[bill_id] += line.open_amount
        return asked

    def is_given_up(self, demand: Demand) -> bool:
        """Whether it was written off, or is with a collector."""
        return any(line.kind is LineKind.GIVEN_UP for line in self.lines_of(demand))

    @property
    def pending_payments(self) -> list[Payment]:
        return [p for p in self.payments.values() if p.status is PaymentStatus.PENDING]

    @property
    def latest_bill(self) -> Bill | None:
        """The latest complete bill that stands."""
        return self.bills[self.account.latest_bill_id] if self.account.latest_bill_id else None

    @property
    def active_bill(self) -> Bill | None:
        return next((b for b in self.bills.values() if b.status is BillStatus.ACTIVE), None)


class Books:
    """The books of several accounts. Loading is in bulk, however many there are."""

    def __init__(self, tx: Transaction, accounts: Sequence[Account]) -> None:
        self.tx = tx
        self._books = {account.id: Book(tx, account) for account in accounts}

    @classmethod
    async def load(cls, tx: Transaction, account_ids: Iterable[int]) -> "Books":
        accounts = await tx.lock(account_ids)
        books = cls(tx, accounts)
        latest = [account.latest_bill_id for account in accounts if account.latest_bill_id]
        await books.load_tables(_LIVE, latest_bills=latest)
        return books

    @classmethod
    def holding(cls, book: Book) -> "Books":
        """One book that is open already, so that more of its rows can be loaded."""
        books = cls(book.tx, [])
        books._books[book.account.id] = book
        return books

    def __iter__(self) -> Iterator[Book]:
        return iter(self._books.values())

    def __getitem__(self, account_id: int) -> Book:
        return self._books[account_id]

    def of(self, row: AccountRow) -> Book:
        return self._books[row.account_id]

    async def load_tables(
        self, wheres: Mapping[type[Row], str], /, **params: Any
    ) -> dict[type[Row], list[Any]]:
        found = await self.tx.load_each(wheres, accounts=list(self._books), **params)
        for rows in found.values():
            for row in rows:
                self._books[row.account_id].register(row)
        return found

    async def load_rows(self, model: type[R], where: str, /, **params: Any) -> list[R]:
        """Load more rows, which must belong to these accounts. A demand brings its lines."""
        wheres: dict[type[Row], str] = {model: where}
        if model is Demand:
            wheres[DemandLine] = (
                f"t.demand_id = any(array(select t.id from demand t where {where}))"
            )
        return (await self.load_tables(wheres, **params))[model]

    async def load_by_ids(self, model: type[R], ids: Iterable[int | None]) -> list[R]:
        wanted = list({row_id for row_id in ids if row_id is not None})
        return await self.load_rows(model, "t.id = any(:ids)", ids=wanted) if wanted else []
