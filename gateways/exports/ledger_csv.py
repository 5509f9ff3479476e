"""A general-ledger extract as CSV. It shows only what can never change."""

from collections.abc import AsyncGenerator
from datetime import UTC

import sqlalchemy as sa
from sqlmodel import col, func, select

from billing.core.session import CallerContext
from billing.extracts.ledger import CREDITS, DEBITS
from billing.ids import encode_id
from gateways.shared.csv_writer import csv_file, csv_row
from models.accounts import Account
from models.db.statements import param
from models.extracts import ExtractedEntry, LedgerExtract
from models.ledger import LedgerEntry, Posting

_ENTRIES_AT_ONCE = 1000
_entries = (
    select(ExtractedEntry.entry_id)
    .where(ExtractedEntry.extract_id == param("id"), col(ExtractedEntry.entry_id) > param("after"))
    .order_by(col(ExtractedEntry.entry_id))
    .limit(param("limit"))
    .subquery("entries")
)
_POSTINGS = (
    sa.select(
        col(LedgerEntry.id),
        col(LedgerEntry.accounting_date),
        col(LedgerEntry.posted_at),
        col(LedgerEntry.kind),
        col(Account.number),
        col(LedgerEntry.description),
        col(Posting.distribution_code),
        func.greatest(Posting.amount, 0),
        -func.least(Posting.amount, 0),
    )
    .join_from(_entries, LedgerEntry, col(LedgerEntry.id) == _entries.c.entry_id)
    .join(Account, col(Account.id) == LedgerEntry.account_id)
    .join(Posting, col(Posting.entry_id) == LedgerEntry.id)
    .order_by(col(LedgerEntry.id), col(Posting.position))
)
_JOURNAL = (
    select(col(LedgerEntry.accounting_date), col(Posting.distribution_code), DEBITS, CREDITS)
    .join_from(ExtractedEntry, LedgerEntry, col(LedgerEntry.id) == ExtractedEntry.entry_id)
    .join(Posting, col(Posting.entry_id) == LedgerEntry.id)
    .where(ExtractedEntry.extract_id == param("id"))
    .group_by(col(LedgerEntry.accounting_date), col(Posting.distribution_code))
    .order_by(col(LedgerEntry.accounting_date), col(Posting.distribution_code).collate("C"))
)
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
