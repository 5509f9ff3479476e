"""What a demo's history is written with."""

from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from typing import Any, TypeVar, get_type_hints

from billing.core.transaction import Transaction
from billing.inputs import parse
from billing.tenants import sandbox_clock

T = TypeVar("T")


def months_ago(now: datetime, months: int) -> datetime:
    """The start of the month that many months back."""
    year, month = divmod(now.year * 12 + now.month - 1 - months, 12)
    return datetime(year, month + 1, 1, tzinfo=now.tzinfo)


def lines(**amounts: object) -> list[dict[str, object]]:
    return [{"tax_head": head, "amount": amount} for head, amount in amounts.items()]


class Script:
    def __init__(self, tx: Transaction, end: datetime) -> None:
        self.tx = tx
        self.end = end

    async def do(
        self, operation: Callable[[Transaction, Any], Awaitable[T]], /, **values: Any
    ) -> T:
        model = get_type_hints(operation)["input"]
        result = await operation(self.tx, parse(model, values, self.tx.config.unit))
        await self.tx.flush()
        return result

    @contextmanager
    def acting_as(self, name: str) -> Iterator[None]:
        before = self.tx.caller
        self.tx.continue_as(replace(self.tx.session, caller=replace(before, id=name, name=name)))
        yield
        self.tx.continue_as(replace(self.tx.session, caller=before))

    async def go_to(self, day: date) -> None:
        """Move to the morning of `day`, but never past the present."""
        moment = min(datetime.combine(day, time(10), self.tx.config.zone), self.end)
        if moment > self.tx.now:
            await self.do(sandbox_clock.advance, to=moment)

    def months(self) -> Iterator[tuple[date, date]]:
        """The first and last days of the twelve months before this one."""
        for back in range(12, 0, -1):
            following = months_ago(self.end, back - 1).date()
            yield months_ago(self.end, back).date(), following - timedelta(days=1)
