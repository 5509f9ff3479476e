"""A general-ledger extract as CSV. It shows only what can never change."""

from collections.abc import AsyncGenerator
from datetime import UTC

from billing.core.session import CallerContext
from billing.ids import encode_id
from gateways.shared.csv_writer import csv_file, csv_row
from models.extracts import LedgerExtract

_ENTRIES_AT_ONCE = 1000
_POSTINGS = """
    select e.id, e.accounting_date, e.posted_at, e.kind, a.number, e.description,
        p.distribution_code, greatest(p.amount, 0) as debit, -least(p.amount, 0) as credit
    from (select entry_id from extracted_entry where extract_id = :id and entry_id > :after
          order by entry_id limit :limit) x
    join ledger_entry e on e.id = x.entry_id join account a on a.id = e.account_id
    join posting p on p.entry_id = e.id order by e.id, p.position
"""
_JOURNAL = """
    select e.accounting_date, p.distribution_code,
        sum(greatest(p.amount, 0)), -sum(least(p.amount, 0))
    from extracted_entry x join ledger_entry e on e.id = x.entry_id
    join posting p on p.entry_id = e.id where x.extract_id = :id
    group by 1, 2 order by 1, p.distribution_code collate "C"
"""
_JOURNAL_COLUMNS = (
    "extract",
    "accounting_date",
    "distribution_code",
    "debit",
    "credit",
    "currency",
)
_COLUMNS = (*_JOURNAL_COLUMNS, "entry", "kind", "account_number", "description", "posted_at")


def file_name(extract: LedgerExtract, *, summary: bool) -> str:
    return f"ledger-{extract.number:06}{'-summary' if summary else ''}.csv"


def write(
    session: CallerContext, extract: LedgerExtract, *, summary: bool
) -> AsyncGenerator[bytes, None]:
    return (_journal if summary else _postings)(session, extract)


async def _postings(session: CallerContext, extract: LedgerExtract) -> AsyncGenerator[bytes, None]:
    unit, currency = session.config.unit, session.config.currency
    yield csv_file([_COLUMNS])
    after = 0
    while records := await session.db.records(
        _POSTINGS, id=extract.id, after=after, limit=_ENTRIES_AT_ONCE
    ):
        yield b"".join(
            csv_row(
                [
                    *(extract.number, day, code, debit.quantize(unit), credit.quantize(unit)),
                    *(currency, encode_id("LedgerEntry", id), kind, account, description),
                    posted_at.astimezone(UTC),
                ]
            )
            for id, day, posted_at, kind, account, description, code, debit, credit in records
        )
        after = records[-1]["id"]


async def _journal(session: CallerContext, extract: LedgerExtract) -> AsyncGenerator[bytes, None]:
    unit, currency = session.config.unit, session.config.currency
    rows = [
        (extract.number, day, code, debits.quantize(unit), credits.quantize(unit), currency)
        for day, code, debits, credits in await session.db.records(_JOURNAL, id=extract.id)
    ]
    yield csv_file([_JOURNAL_COLUMNS, *rows])
