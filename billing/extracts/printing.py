"""Making a print extract: taking the routings that wait, and keeping what each will print."""

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from typing import Annotated, Any

from pydantic import Field
from sqlalchemy import BindParameter
from sqlmodel import col, select

from billing.core.search import Filter, Where
from billing.core.transaction import Transaction
from billing.extracts import outbox, series
from billing.inputs import IdOf, Input
from models.bills import Bill
from models.db.database import to_json
from models.db.light_rows import light
from models.db.statements import Condition
from models.extracts import PrintedCopy, PrintExtract
from models.sending import RouteMethod, Routing

# Their accounts are locked while the extract is made.
MAX_ROUTINGS = 2000
MAX_DATA_BYTES = 32 * 1024 * 1024
_METHODS = (RouteMethod.POST, RouteMethod.FAX)
_BILLS_AT_ONCE = 50

Ready = Sequence[tuple[Routing, Bill]]
# Gives the data that each routing's template prints.
Load = Callable[[Ready], Awaitable[Sequence[Any]]]


class PrintExtractCreateInput(Input):
    """How large a print extract may be."""

    limit: Annotated[int, Field(ge=1, le=MAX_ROUTINGS)] = MAX_ROUTINGS
    """The most routings to take, oldest first. The rest wait for the next extract."""


def _holds_bill(bill_id: BindParameter[Any]) -> Condition:
    holders = select(PrintedCopy.extract_id).where(PrintedCopy.bill_id == bill_id)
    return col(PrintExtract.id).in_(holders)


class PrintExtractFilter(Filter):
    """Which print extracts to find. Every field given must match."""

    model = PrintExtract

    number: Annotated[int | None, Where(lambda value: col(PrintExtract.number) == value)] = None
    """Its number."""
    bill: Annotated[Annotated[int, IdOf(Bill)] | None, Where(_holds_bill)] = None
    """It holds a copy of this bill."""
    downloaded: Annotated[
        bool | None, Where(lambda value: col(PrintExtract.sha256).is_not(None) == value)
    ] = None
    """Whether it was ever downloaded to its end."""


async def create(
    tx: Transaction, input: PrintExtractCreateInput, load: Load
) -> PrintExtract | None:
    latest = await series.take_turn(tx, PrintExtract)
    found = await outbox.find_pending(tx.session, _METHODS, input.limit + 1)
    ready = await outbox.lock_pending(tx, _METHODS, found[: input.limit])
    if not ready:
        series.nothing_waits(tx)
        return None

    extract = tx.add(
        PrintExtract(
            number=latest.number + 1 if latest else 1, created_by=tx.caller.name, created_at=tx.now
        )
    )
    size = 0
    async for routing, bill, data in _loaded(ready, load):
        _take(tx, extract, routing, bill, data)
        size += len(to_json(data))
        if size >= MAX_DATA_BYTES:
            break
    extract.more_waiting = len(found) > input.limit or extract.routing_count < len(ready)
    series.announce(tx, extract, routingCount=extract.routing_count)
    return extract


async def _loaded(ready: Ready, load: Load) -> AsyncIterator[tuple[Routing, Bill, Any]]:
    for start in range(0, len(ready), _BILLS_AT_ONCE):
        batch = ready[start : start + _BILLS_AT_ONCE]
        for (routing, bill), data in zip(batch, await load(batch), strict=True):
            yield routing, bill, data


def _take(tx: Transaction, extract: PrintExtract, routing: Routing, bill: Bill, data: Any) -> None:
    routing.sent_at = tx.now
    extract.routing_count += 1
    extract.copy_count += routing.copies
    name = f"{extract.routing_count:04}-{outbox.file_stem(bill.number or '')}.pdf"
    tx.add(
        light(PrintedCopy)(
            account_id=routing.account_id,
            extract_id=extract.id,
            routing_id=routing.id,
            bill_id=bill.id,
            file_name=f"{routing.method.lower()}/{name}",
            method=routing.method,
            copies=routing.copies,
            inserts=sorted({m["insert"] for m in bill.messages if m.get("insert")}),
            data=data,
        )
    )
