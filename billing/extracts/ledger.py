"""Making a general-ledger extract, and adding one up.

An extract lists its entries. It cannot be a range of ids: transactions commit out of id order, so
an entry may appear below the last id that was extracted.
"""

from collections.abc import Sequence
from datetime import date
from typing import Annotated, Any

from pydantic import Field
from sqlalchemy import BindParameter
from sqlmodel import col, func, select

from billing.core.search import Filter, Where
from billing.core.session import CallerContext
from billing.core.transaction import Transaction
from billing.extracts import series
from billing.inputs import Day, IdOf, Input
from billing.ledger.balances import TrialBalanceLine
from models.base import ZERO
from models.db.statements import Condition, is_in
from models.db.unit_of_work import IDS_PER_BLOCK, NEXT_ID_BLOCK
from models.extracts import ExtractedEntry, LedgerExtract
from models.ledger import LedgerEntry, Posting

MAX_ENTRIES = 100_000

# The two sides of a group of postings.
DEBITS = func.sum(func.greatest(Posting.amount, 0))
CREDITS = -func.sum(func.least(Posting.amount, 0))

_TAKE = f"""
    with waiting as (
        select e.id, row_number() over (order by e.id) as n from (
            select e.id from ledger_entry e
            where e.tenant_id = :tenant and e.accounting_date between :since and :through
                and not exists (select from extracted_entry x where x.entry_id = e.id)
            order by e.id limit :limit + 1) e
    ), taken as (
        insert into extracted_entry (id, tenant_id, extract_id, entry_id)
        select (select {NEXT_ID_BLOCK}) * {IDS_PER_BLOCK} + n, :tenant, :extract, id
        from waiting where n <= :limit returning entry_id
    )
    select (select count(*) from waiting), sum(greatest(p.amount, 0)), -sum(least(p.amount, 0))
    from taken join posting p using (entry_id)
"""


class LedgerExtractCreateInput(Input):
    """Which of the entries that no extract holds yet to take."""

    through: Day | None = None
    """The last accounting date to take. The default is today."""
    limit: Annotated[int, Field(ge=1, le=MAX_ENTRIES)] = MAX_ENTRIES
    """The most entries to take, oldest first. The rest wait for the next extract."""


def _holds_entry(entry_id: BindParameter[Any]) -> Condition:
    holders = select(ExtractedEntry.extract_id).where(ExtractedEntry.entry_id == entry_id)
    return col(LedgerExtract.id).in_(holders)


class LedgerExtractFilter(Filter):
    """Which ledger extracts to find. Every field given must match."""

    model = LedgerExtract

    number: Annotated[int | None, Where(lambda value: col(LedgerExtract.number) == value)] = None
    """Its number."""
    entry: Annotated[Annotated[int, IdOf(LedgerEntry)] | None, Where(_holds_entry)] = None
    """It holds this ledger entry."""


async def create(tx: Transaction, input: LedgerExtractCreateInput) -> LedgerExtract | None:
    latest = await series.take_turn(tx, LedgerExtract)
    complete = latest.complete_through if latest else None
    extract = tx.add(
        LedgerExtract(
            number=latest.number + 1 if latest else 1,
            through=input.through or tx.today,
            complete_through=complete,
            entry_count=0,
            debits=ZERO,
            credits=ZERO,
            created_by=tx.caller.name,
            created_at=tx.now,
        )
    )
    [(waiting, extract.debits, extract.credits)] = await tx.db.records(
        _TAKE,
        tenant=tx.tenant.id,
        extract=extract.id,
        since=complete or date.min,
        through=extract.through,
        limit=input.limit,
    )
    if not waiting:
        tx.delete(extract)
        series.nothing_waits(tx)
        return None

    extract.entry_count, extract.more_waiting = min(waiting, input.limit), waiting > input.limit
    # Closing waits for every running operation, so nothing can still be booked in what is closed.
    if (closed := tx.tenant.closed_through) and not extract.more_waiting:
        extract.complete_through = max(complete or date.min, min(closed, extract.through))
    series.announce(tx, extract, entryCount=extract.entry_count, debits=extract.debits)
    return extract


async def totals(
    session: CallerContext, extract_ids: Sequence[int]
) -> list[list[TrialBalanceLine]]:
    """By distribution code, for extracts that the caller was already found to see."""
    records = await session.db.records(
        select(ExtractedEntry.extract_id, Posting.distribution_code, DEBITS, CREDITS)
        .join_from(ExtractedEntry, Posting, col(Posting.entry_id) == ExtractedEntry.entry_id)
        .where(is_in(ExtractedEntry.extract_id, extract_ids))
        .group_by(col(ExtractedEntry.extract_id), col(Posting.distribution_code))
        .order_by(col(Posting.distribution_code))
    )
    return [[TrialBalanceLine(*row) for of, *row in records if of == id] for id in extract_ids]
