"""The live state of locked accounts, held in memory while an operation changes it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from decimal import Decimal
from functools import cache
from typing import Any, overload

from sqlalchemy import Select
from sqlmodel import func, or_, select

from billing.core.transaction import Transaction
from models.accounts import Account, Obligation
from models.base import ZERO, AccountRow, Row
from models.bills import Bill, BillStatus
from models.db.database import R
from models.db.statements import as_select, entity_of, is_in, model_of, param, variant
from models.db.unit_of_work import Statements
from models.demands import Demand, DemandLine, DemandStatus, LineKind
from models.payments import Allocation, Payment, PaymentStatus

# In a statement given to `Books`, the ids of its accounts.
ACCOUNTS = param("accounts")

_OPEN_DEMANDS = select(Demand).where(
    is_in(Demand.account_id, ACCOUNTS), Demand.status == DemandStatus.OPEN
)
_UNSETTLED_BILLS = select(Bill.id).where(
    is_in(Bill.account_id, ACCOUNTS), or_(Bill.status == BillStatus.ACTIVE, Bill.amount_due > 0)
)


def _lines_of(demands: Select[Any]) -> Select[DemandLine]:
    ids = demands.with_only_columns(entity_of(demands).id).correlate(None)
    return select(DemandLine).where(is_in(DemandLine.demand_id, ids))


@cache
def _with_ids(model: type[R]) -> Select[R]:
    return select(model).where(is_in(model.id, param("ids")))


# What every operation needs. It follows the account's debt, not the length of its history.
_LIVE: Statements = (
    select(Obligation).where(is_in(Obligation.account_id, ACCOUNTS)),
    _OPEN_DEMANDS,
    _lines_of(_OPEN_DEMANDS),
    select(Bill).where(
        is_in(
            Bill.id,
            param("latest_bills").op("||")(
                func.array(_UNSETTLED_BILLS.correlate(None).scalar_subquery())
            ),
        )
    ),
    select(Payment).where(
        is_in(Payment.account_id, ACCOUNTS),
        or_(Payment.credit > 0, Payment.status == PaymentStatus.PENDING),
    ),
)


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
        return self.add(DemandLine.of(vars(line) | {"amount": amount, "collected_amount": ZERO}))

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
        self, statements: Statements, /, **params: Any
    ) -> dict[type[Row], list[Any]]:
        """Load rows of several tables in one round trip, and put each in its account's book."""
        found = await self.tx.load_each(statements, accounts=list(self._books), **params)
        for rows in found.values():
            for row in rows:
                self._books[row.account_id].register(row)
        return found

    @overload
    async def load_rows(self, statement: Select[R], /, **params: Any) -> list[R]: ...
    @overload
    async def load_rows(self, model: type[R], where: str, /, **params: Any) -> list[R]: ...
    async def load_rows(self, source: Any, where: str | None = None, /, **params: Any) -> list[Any]:
        """Load more rows, which must belong to these accounts. A demand comes with its lines.

        A table with a condition in SQL text is deprecated.
        """
        statements = [statement := as_select(source, where)]
        if (model := model_of(entity_of(statement))) is Demand:
            statements.append(variant(statement, "lines", lambda: _lines_of(statement)))
        return (await self.load_tables(statements, **params))[model]

    async def load_by_ids(self, model: type[R], ids: Iterable[int | None]) -> list[R]:
        wanted = list({row_id for row_id in ids if row_id is not None})
        return await self.load_rows(_with_ids(model), ids=wanted) if wanted else []
