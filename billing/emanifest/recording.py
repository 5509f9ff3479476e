"""Pricing manifests, and putting them on the month's bill."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import Annotated

from pydantic import Field, StringConstraints
from sqlmodel import col, select

from billing import schedule
from billing.accounts import actions as accounts
from billing.bills import generation
from billing.bills.generation import Billable
from billing.bills.items import pricing
from billing.books.book import ACCOUNTS, Books
from billing.config.dated import in_force
from billing.config.manifests import Manifests
from billing.core.transaction import Transaction, not_found
from billing.demands import creation as demands
from billing.demands.lines import LineInput
from billing.errors import Code, Refusal, Refusals, under
from billing.inputs import Day, Input, Key
from models.accounts import Account, Obligation
from models.bills import Bill, BillItem, BillStatus
from models.db.light_rows import light
from models.db.statements import is_in, param
from models.db.unit_of_work import Statements
from models.demands import Demand
from models.manifests import Manifest, OriginType, SubmissionType

MAX_MANIFESTS = 500

TrackingNumber = Annotated[Key, StringConstraints(to_upper=True)]

_ACCOUNTS_NAMED = select(Account).where(is_in(Account.number, param("numbers")))
_BILLED_ALREADY = select(Manifest.tracking_number).where(
    Manifest.tenant_id == param("tenant"),
    col(Manifest.live),
    is_in(Manifest.tracking_number, param("numbers")),
)
_OPEN_MONTH: Statements = (
    select(Obligation).where(is_in(Obligation.account_id, ACCOUNTS)),
    select(Bill).where(is_in(Bill.account_id, ACCOUNTS), Bill.status == BillStatus.ACTIVE),
)


class ManifestRecordInput(Input):
    """A manifest that was certified just now."""

    billing_account: Key
    """The receiving facility's account."""
    manifest_tracking_number: TrackingNumber
    """Each is billed once, in whatever case it is written."""
    submission_type: SubmissionType
    """The form in which it was submitted."""
    origin_type: OriginType
    """The channel through which it came."""
    generator_site_id: Key
    """The generator's site."""
    generator_signed_on: Day | None = None
    """The day that picks the price. The default is today."""


class ManifestRecordManyInput(Input):
    """Manifests to record together."""

    manifests: Annotated[list[ManifestRecordInput], Field(min_length=1, max_length=MAX_MANIFESTS)]
    """Up to 500 manifests. If one is refused, none is recorded."""


def settings(tx: Transaction) -> Manifests:
    if tx.config.manifests is None:
        raise Refusal(Code.INVALID_STATE, "This tenant's configuration has no [manifests].")
    tx.require_services([tx.config.manifests.service])
    return tx.config.manifests


async def record(tx: Transaction, input: ManifestRecordInput) -> Demand:
    with under(drop=1):
        return (await _record_each(tx, [input]))[0]


async def record_many(tx: Transaction, input: ManifestRecordManyInput) -> list[Demand]:
    with under("manifests"):
        return await _record_each(tx, input.manifests)


async def _record_each(tx: Transaction, inputs: Sequence[ManifestRecordInput]) -> list[Demand]:
    table = settings(tx)
    numbers = [input.billing_account for input in inputs]
    seen = await tx.session.visible(_ACCOUNTS_NAMED, numbers=numbers)
    books = await open_month(tx, [account.id for account in seen])
    by_number = {book.account.number: book.account for book in books}
    taken = set(
        await tx.db.column(
            _BILLED_ALREADY,
            tenant=tx.tenant.id,
            numbers=[input.manifest_tracking_number for input in inputs],
        )
    )
    refusals, priced = Refusals(), []
    for n, input in enumerate(inputs):
        with refusals.at(n):
            account, number = by_number.get(input.billing_account), input.manifest_tracking_number
            if account is None:
                raise not_found(Account, "billing_account")
            if number in taken:
                raise Refusal(
                    Code.DUPLICATE, f"{number} is billed already.", "manifest_tracking_number"
                )
            taken.add(number)
            manifest = light(Manifest)(
                account_id=account.id,
                demand_id=0,
                service=table.service,
                tracking_number=number,
                submission_type=input.submission_type,
                origin_type=input.origin_type,
                generator_site_id=input.generator_site_id,
                generator_signed_on=input.generator_signed_on,
                certified_at=tx.now,
            )
            obligation_of(books, manifest)
            priced.append((manifest, _price(tx, table, input)))
    refusals.raise_any()
    return [books.of(item).demands[item.demand_id or 0] for item in await charge(books, priced)]


def _price(tx: Transaction, table: Manifests, input: ManifestRecordInput) -> Decimal:
    day = input.generator_signed_on or tx.today
    row = in_force(table.prices, day)
    if row is None or day > tx.today:
        message = f"Give a day from {table.prices[0].starts_on} to today."
        raise Refusal(Code.INVALID_INPUT, message, "generator_signed_on")
    by_mail = input.origin_type is OriginType.MAIL
    price = row.prices.get("MAIL" if by_mail else input.submission_type)
    if price is None:
        message = f"No such manifest was accepted on {day}: the table has no price for it."
        raise Refusal(Code.INVALID_INPUT, message, "origin_type" if by_mail else "submission_type")
    return price


async def open_month(tx: Transaction, account_ids: Sequence[int]) -> Books:
    """Lock accounts and load their ACTIVE bills, but not their debt, which may be very long."""
    locked = await tx.lock(account_ids)
    # Last month's bill may still be ACTIVE, if the worker has not reached it yet.
    if behind := [a.id for a in locked if a.next_bill_on and a.next_bill_on <= tx.today]:
        await schedule.catch_up_accounts(tx, behind)
    books = Books(tx, locked)
    await books.load_tables(_OPEN_MONTH)
    return books


def obligation_of(books: Books, manifest: Manifest) -> Obligation:
    book = books.of(manifest)
    accounts.check_active(book.account, "billing_account")
    for obligation in book.obligations.values():
        if (
            obligation.service == manifest.service
            and (obligation.ends_on or date.max) >= books.tx.today
            and not (obligation.transfers and obligation.starts_on > books.tx.today)
        ):
            return obligation
    message = f"The account has no running obligation in {manifest.service}."
    raise Refusal(Code.INVALID_STATE, message, "billing_account")


async def charge(books: Books, priced: Sequence[tuple[Manifest, Decimal]]) -> list[BillItem]:
    """Raise each new manifest's demand, and put it on its account's ACTIVE bill."""
    tx, head = books.tx, settings(books.tx).tax_head
    inputs = [
        demands.DemandCreateInput.model_construct(
            service=manifest.service,
            consumer_code=obligation_of(books, manifest).consumer_code,
            period_from=tx.today,
            period_to=tx.today,
            description=f"Manifest {manifest.tracking_number}",
            lines=[LineInput.model_construct(tax_head=head, amount=price)],
        )
        for manifest, price in priced
    ]
    raised = await demands.create_each(tx, inputs)
    await books.load_by_ids(Demand, (demand.id for demand in raised))
    receiving = dict.fromkeys(books.of(demand) for demand in raised)
    await generation.open_bills(tx, [book for book in receiving if book.active_bill is None])

    items = []
    for (manifest, _), demand in zip(priced, raised, strict=True):
        book, manifest.demand_id = books.of(demand), demand.id
        tx.add(manifest)
        assert book.active_bill is not None
        items += generation.add_items(book, book.active_bill, Billable([demand]))
    await pricing.price(books, items)
    return items
